import type { AgentAction, RecordAction } from '../../model/placement.js';
import { fenceLevels } from '../fencing/job.js';
import { withChange } from './attributes.js';
import type { Parts } from './parts.js';
import type { AttributeChange, Order, Pin, Report } from './protocol.js';

/** This node as a member: the orders that it carries out and the report that it gives. A coordinator is one too. */
export class Follower {
  published: Pick<Report, 'attributes' | 'dampenMs'> = { attributes: {}, dampenMs: {} };
  pins: readonly Pin[] = [];
  warm = true;
  private takeover = 0;
  private resetting = false;

  constructor(private readonly parts: Parts) {}

  report(): Report {
    const { context, roster, election, replica, custody, executioner, coordinator } = this.parts;
    const silent: string[] = [];
    for (const { name, liveness } of roster.peers.values()) if (liveness === 'dead') silent.push(name);
    return {
      tenure: election.tenure,
      obeyed: 0,
      attributes: this.published.attributes,
      dampenMs: this.published.dampenMs,
      down: [...roster.down],
      silent,
      fencing: executioner.targets,
      pledge: replica.durable.pledge,
      stamp: replica.durable.revision.stamp,
      leaving: custody.leaving,
      releasing: custody.releasing,
      busy: coordinator?.busy ?? false,
      warm: this.warm,
      watchdog: context.host.heartbeat.watchdogMs !== undefined,
      pins: this.pins,
      takeover: this.takeover,
      notices: replica.notices.concat(coordinator?.notices ?? []),
    };
  }

  obey(order: Order): void {
    const { context, roster, election, replica, local, executioner } = this.parts;
    context.stir();
    switch (order.kind) {
      case 'act':
        return this.act(order.action);
      case 'down':
        return roster.replaceDown(order.nodes);
      case 'claim':
        return replica.pledge(order.term, election.follows);
      case 'fence':
        return executioner.begin(order.job, order.incarnation);
      case 'fence-self':
        return this.resetSelf(order.reason);
      case 'attribute':
        return this.setAttribute(order);
      default:
        if (order.kind === 'cleanup' && !order.resources) replica.forgetSetAside();
        return local.upkeep(order.kind, order.resources);
    }
  }

  /** By the watchdog, or failing that by a device. */
  resetSelf(reason: string): void {
    const { context, survey, executioner } = this.parts;
    const { heartbeat, log, clock } = context.host;
    if (this.resetting) return;
    if (heartbeat.watchdogMs !== undefined) {
      this.resetting = true;
      return heartbeat.fenceSelf(reason);
    }
    const { self, config, properties } = survey;
    if (!properties.stonithEnabled) return;
    log.warn(`fencing this node: ${reason}`);
    const levels = fenceLevels(config, self, self, clock.wallTime());
    const { stonithAction: method, stonithTimeoutMs: timeoutMs } = properties;
    executioner.begin({ target: self.name, method, timeoutMs, levels }, 0);
  }

  private act(action: AgentAction | RecordAction): void {
    const { roster, custody, local } = this.parts;
    const rises = action.kind === 'start' || action.kind === 'promote';
    if (custody.departure || (rises && (custody.releasing || this.resetting))) return;
    for (const { isActive, lastReport } of rises ? roster.peers.values() : []) {
      if (!isActive) this.takeover = Math.max(this.takeover, (lastReport?.takeover ?? 0) + 1);
    }
    local.perform(action);
  }

  private setAttribute(change: AttributeChange): void {
    const { context, survey } = this.parts;
    const { name, value } = change;
    const changed = this.published.attributes[name] !== value;
    this.published = withChange(this.published, change);
    if (changed) context.host.alert({ kind: 'attribute', node: context.node, name, value }, survey.config);
  }
}
