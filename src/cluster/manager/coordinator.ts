import type { Action, FenceAction } from '../../model/placement.js';
import { allResources, primitivesOf } from '../../model/resources.js';
import { excerpt } from '../../model/text.js';
import { withoutInstance } from '../placement/definitions.js';
import { Absences } from './absences.js';
import { attributeProblem } from './attributes.js';
import { Changes } from './changes.js';
import { FenceOrders, watchdogFences } from './fence-orders.js';
import type { Member, Partition } from './partition.js';
import type { Parts } from './parts.js';
import type { Order, Reply, Request } from './protocol.js';

interface Wait {
  readonly reply: Reply;
  readonly deadline: number;
  /** Otherwise it waits only for the members to obey. */
  readonly untilSettled: boolean;
}

/**
 * The one node of a partition that decides. It keeps no plan: after every result it places the resources afresh and
 * begins the actions that wait for nothing, so a successor needs only the members' reports.
 */
export class Coordinator {
  readonly fencing: FenceOrders;
  /** Actions are under way, or about to be. */
  busy = false;
  /** Why nothing is being started. */
  private hold: string | undefined;
  private readonly changes: Changes;
  private readonly absences: Absences;
  private admitted = new Set<object>();
  private sharedAbsences = '';
  private requests: { request: Request; reply: Reply }[] = [];
  private waits: Wait[] = [];
  private warnings: readonly string[] = [];
  private lastConfig: object | undefined;

  constructor(private readonly parts: Parts) {
    const { context, roster, election, replica } = parts;
    this.changes = new Changes(context, replica, election);
    this.absences = new Absences(context, election);
    this.fencing = new FenceOrders(
      context,
      roster.peers,
      election,
      ({ report }, partition) => report.watchdog && watchdogFences(partition, election),
    );
  }

  get notices(): string[] {
    return [
      ...(this.hold === undefined ? [] : [`nothing is started: ${this.hold}`]),
      ...this.fencing.notices,
    ];
  }

  take(request: Request, reply: Reply): void {
    this.requests.push({ request, reply });
  }

  resign(): void {
    const refusal = 'the coordinator has changed';
    for (const { reply } of [...this.requests, ...this.waits]) reply({ refusal: `${refusal}; try again` });
    this.changes.refuseAll(refusal);
    this.fencing.refuseAll(`${refusal}; try again`);
  }

  step(): void {
    const { context, survey, election } = this.parts;
    const arrived = this.admit(survey.partition().members);
    for (const { request, reply } of this.requests.splice(0)) {
      const refusal = this.serve(request, reply, survey.partition());
      if (refusal !== undefined) reply({ refusal });
    }
    const before = survey.partition();
    for (const { name } of this.absences.step(before)) this.presumeOff(name);
    this.shareDown(before, arrived);
    if (this.changes.areWaiting) this.changes.step(survey.partition(), survey.shortfall(election.votes));

    const partition = survey.partition();
    if (arrived || partition.config !== this.lastConfig) this.fencing.retryNow();
    this.lastConfig = partition.config;
    const obeyed = partition.members.every(({ current }) => current);
    const settled = obeyed && this.act(partition);
    this.waits = this.waits.filter(({ reply, deadline, untilSettled }) => {
      const done = untilSettled ? settled : obeyed;
      if (!done && !context.reached(deadline)) return true;
      reply({ done });
      return false;
    });
  }

  /**
   * A node that was down may have come back to a partition that this one could not see. That partition had quorum, so
   * one of any quorum knows of it: until this one has quorum, a node is down only if every member says so.
   */
  private admit(members: readonly Member[]): boolean {
    const { admitted } = this;
    const { survey, roster } = this.parts;
    const newcomers = members.filter(({ identity }) => !admitted.has(identity));
    if (survey.shortfall(members.length - newcomers.length) !== undefined) {
      for (const name of roster.down) {
        if (newcomers.some(({ report }) => !report.down.includes(name))) roster.down.delete(name);
      }
    }
    this.admitted = new Set(members.map(({ identity }) => identity));
    return newcomers.length > 0;
  }

  /**
   * Nothing is begun until all have obeyed, so this also proves that they still vote for this node. Otherwise a node
   * that is cut off would fence the first that it misses, on the strength of the others that it has yet to miss.
   */
  private shareDown({ members, lost }: Partition, evenIfUnchanged: boolean): void {
    const nodes = [...this.parts.roster.down].sort();
    const absent = `${nodes.join()} ${lost.map(({ name }) => name).join()}`;
    if (!evenIfUnchanged && absent === this.sharedAbsences) return;
    this.sharedAbsences = absent;
    for (const member of members.slice(1)) member.order({ kind: 'down', nodes });
  }

  private presumeOff(name: string): void {
    const { context, roster } = this.parts;
    roster.down.add(name);
    this.fencing.finish(name);
    context.host.log.warn(`${name} is taken to run nothing any more`);
    context.stir();
  }

  /** Begins what is ready. True if nothing is left to do. */
  private act(partition: Partition): boolean {
    const { members, properties, quorate, lost, unsettled, unheard } = partition;
    const releasing = members.find(({ report }) => report.releasing);
    // Without quorum, each member stops its own resources.
    const idle = !quorate && !['ignore', 'freeze'].includes(properties.noQuorumPolicy);
    this.hold = unsettled ?? (unheard && `${unheard} has not been heard yet`);
    this.busy = false;
    if (idle || this.hold !== undefined || releasing) {
      this.fencing.step(partition, idle ? [] : undefined);
      return idle;
    }

    const { actions, warnings } = this.parts.survey.placement();
    for (const warning of warnings)
      if (!this.warnings.includes(warning)) this.parts.context.host.log.warn(warning);
    this.warnings = warnings;
    this.fencing.step(partition, actions.filter(isFence));
    const unreleased = properties.stonithEnabled ? undefined : lost[0];
    if (unreleased) this.hold = `${unreleased.name} is lost, and is given time to stop its resources`;
    const underWay = members.flatMap(({ resources }) =>
      [...resources.values()].filter(({ pending }) => pending),
    );
    let room = (properties.batchLimit || Infinity) - underWay.length;
    this.busy = underWay.length > 0;
    for (const action of actions) {
      if (isFence(action) || action.after.length > 0 || ('running' in action && action.running)) continue;
      if (unreleased && (action.kind === 'start' || action.kind === 'promote')) continue;
      const member = members.find(({ name }) => name === action.node);
      if (!member || member.resources.get(action.resource)?.pending || room-- <= 0) continue;
      member.order({ kind: 'act', action });
      this.busy = true;
    }
    return actions.length === 0 && !this.busy;
  }

  /** Returns the reason for a refusal. */
  private serve(request: Request, reply: Reply, partition: Partition): string | undefined {
    const { context, roster } = this.parts;
    const { peers } = roster;
    const { members, config, properties } = partition;
    const now = context.host.clock.now();
    const node = 'node' in request ? request.node : undefined;
    if (node !== undefined && node !== context.node && !peers.has(node))
      return `there is no node ${excerpt(node)}`;
    const chosen = members.filter(({ name }) => name === (node ?? name));
    const instruct = (order: Order): string | undefined => {
      if (chosen.length === 0) return `${node} is not online`;
      for (const member of chosen) member.order(order);
      this.waits.push({ reply, deadline: Infinity, untilSettled: false });
      return undefined;
    };
    switch (request.kind) {
      case 'change':
        return void this.changes.add(request.config, request.basis, reply);
      case 'settle':
        return void this.waits.push({ reply, deadline: now + request.timeoutMs, untilSettled: true });
      case 'fence':
        return void this.fencing.request(request.node, request.method ?? properties.stonithAction, reply);
      case 'confirm':
        if (chosen.length > 0 || peers.get(request.node)?.isActive) return `${node} is online`;
        context.host.log.warn(`an operator says that ${node} is off`);
        roster.takeForOff(roster.peer(request.node));
        this.fencing.finish(request.node);
        return void reply({ done: true });
      case 'attribute':
        return attributeProblem(request, chosen[0]?.report.attributes ?? {}) ?? instruct(request);
      default: {
        if (request.kind !== 'restart') this.fencing.retryNow();
        const { kind, resource } = request;
        if (resource === undefined) return instruct({ kind });
        const id = withoutInstance(resource);
        const named = allResources(config.resources).filter((each) => each.id === id);
        const orphan = members.some(({ resources }) => resources.has(resource));
        if (named.length === 0 && !orphan) return `there is no resource ${excerpt(resource)}`;
        return instruct({ kind, resources: [id, ...primitivesOf(named).map((each) => each.id)] });
      }
    }
  }
}

function isFence(action: Action): action is FenceAction {
  return action.kind === 'fence';
}
