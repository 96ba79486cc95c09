import { formatDuration } from '../../model/duration.js';
import { primitivesOf } from '../../model/resources.js';
import { agentCall } from '../placement/calls.js';
import { withoutInstance } from '../placement/definitions.js';
import type { Election } from './election.js';
import { watchdogFences } from './fence-orders.js';
import type { Context } from './host.js';
import type { Member, Partition } from './partition.js';
import { mayRun, type Peer } from './peers.js';
import { noticeMs } from './timing.js';

interface Absence {
  /** Since when this partition has had quorum without it. */
  readonly since: number;
  /** What it may be running. Undefined if that could be anything. */
  readonly resources: readonly string[] | undefined;
  announced: boolean;
}

/** Lost nodes that no device will confirm to be off. Time does: they stop by themselves, or their watchdog bites. */
export class Absences {
  private readonly absences = new Map<string, Absence>();
  /** The members of the last step, if it had quorum. */
  private before: readonly Member[] = [];

  constructor(
    private readonly context: Context,
    private readonly election: Election,
  ) {}

  /** The lost nodes that by now run nothing. */
  step(partition: Partition): Peer[] {
    const { quorate, lost, members, properties } = partition;
    const counting = quorate ? lost : [];
    for (const name of this.absences.keys()) {
      if (!counting.some((peer) => peer.name === name)) this.absences.delete(name);
    }
    const over = counting.filter((peer) => this.isOver(peer, partition));
    this.before = quorate ? members : [];
    // Nobody stops for want of quorum then, so there is nothing to wait for.
    return !properties.stonithEnabled && properties.noQuorumPolicy === 'ignore' ? [...lost] : over;
  }

  private isOver(peer: Peer, partition: Partition): boolean {
    const { clock, log } = this.context.host;
    const absence = this.absences.get(peer.name) ?? {
      since: clock.now(),
      resources: this.heldBy(peer),
      announced: false,
    };
    this.absences.set(peer.name, absence);
    const waitMs = partition.properties.stonithEnabled
      ? this.watchdogWaitMs(peer, partition)
      : this.releaseWaitMs(absence, partition);
    if (this.context.reached(absence.since + waitMs)) return true;
    if (!absence.announced && !partition.properties.stonithEnabled) {
      log.warn(
        `${peer.name} is lost and cannot be fenced, so it gets ${formatDuration(waitMs)} to stop its resources`,
      );
    }
    absence.announced = true;
    return false;
  }

  /** Known only for a node that was a member up to now, with no order under way. */
  private heldBy({ name, resources }: Peer): string[] | undefined {
    if (!this.before.some((member) => member.name === name && member.current)) return undefined;
    const doubtful = [...resources.values()].filter((record) => mayRun(record) || record.unprobed);
    return doubtful.map(({ id }) => withoutInstance(id));
  }

  private releaseWaitMs({ resources }: Absence, { config }: Partition): number {
    const { host, settings } = this.context;
    const held = primitivesOf(config.resources).filter(
      ({ id, agent }) => agent.class !== 'stonith' && (resources?.includes(id) ?? true),
    );
    if (this.election.isBarePair || resources?.length === 0) return 0;
    const node = { name: this.context.node, attributes: {} };
    const promotable = new Set(primitivesOf(config.resources.filter(({ kind }) => kind === 'clone')));
    const timeoutsMs = held
      .filter(({ agent }) => !host.isBuiltIn(agent))
      .flatMap((primitive) =>
        (promotable.has(primitive) ? ['demote', 'stop'] : ['stop']).map(
          (operation) =>
            agentCall(config, node, primitive.id, operation, host.clock.wallTime())?.timeoutMs ?? 0,
        ),
      );
    return noticeMs(this.context) + (settings.releaseMs ?? timeoutsMs.reduce((sum, each) => sum + each, 0));
  }

  private watchdogWaitMs({ lastReport }: Peer, partition: Partition): number {
    const { watchdogMs } = this.context.host.heartbeat;
    if (watchdogMs === undefined || lastReport?.watchdog === false) return Infinity;
    if (!watchdogFences(partition, this.election)) return Infinity;
    // It may stall for almost one period before it notices anything, and then takes another to be reset.
    return Math.max(
      partition.properties.stonithWatchdogTimeoutMs,
      noticeMs(this.context) + this.context.hangMs + 2 * watchdogMs,
    );
  }
}
