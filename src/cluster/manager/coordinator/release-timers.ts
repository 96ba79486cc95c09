import { formatDuration } from '../../../util/duration.js';
import { agentCall } from '../../placement/calls.js';
import { withoutInstance } from '../../placement/definitions.js';
import { primitivesOf } from '../../public/resources.js';
import type { PeerNode } from '../peers.js';
import { mayBeActive } from '../resource-records.js';
import { quorumLossDetectionMs } from '../setup.js';
import type { StepContext } from '../step-context.js';
import type { ClusterView } from '../view.js';
import { whyNoWatchdogReset } from '../watchdog-fencing.js';

interface ReleaseTimer {
  /** Since when this partition has had quorum without the node. */
  readonly since: number;
  /** What the node may be running. Undefined if that could be anything. */
  readonly resources: readonly string[] | undefined;
}

/**
 * Without a fence device, only time shows that a lost node runs nothing: by then it has noticed that it has no quorum
 * and has stopped its resources, or its watchdog has reset it.
 */
export class ReleaseTimers {
  private readonly timers = new Map<string, ReleaseTimer>();
  /** The members that had no command outstanding at the end of the last tick. */
  private upToDate: readonly string[] = [];

  constructor(private readonly context: StepContext) {}

  /** The lost nodes that by now run nothing. */
  expired(view: ClusterView): PeerNode[] {
    const { quorum, lost, properties } = view;
    const awaited = [...view.reports.values()].flatMap((report) => report.awaited ?? []);
    const timed = quorum.isQuorate ? lost.filter(({ name }) => !awaited.includes(name)) : [];
    for (const name of this.timers.keys()) {
      if (!timed.some((peer) => peer.name === name)) this.timers.delete(name);
    }
    const expired = timed.filter((peer) => this.hasExpired(peer, view));
    // With this policy a node without quorum stops nothing, so there is nothing to wait for.
    return !properties.stonithEnabled && properties.noQuorumPolicy === 'ignore' ? lost : expired;
  }

  /** Call after the last command of a tick. */
  rememberMembers({ quorum, members }: ClusterView): void {
    this.upToDate = quorum.isQuorate
      ? members.filter(({ upToDate }) => upToDate).map(({ name }) => name)
      : [];
  }

  private hasExpired(peer: PeerNode, view: ClusterView): boolean {
    const { context } = this;
    const { stonithEnabled } = view.properties;
    const isNew = !this.timers.has(peer.name);
    const timer = this.timers.get(peer.name) ?? { since: context.now, resources: this.resourcesOn(peer) };
    this.timers.set(peer.name, timer);
    const waitMs = stonithEnabled ? this.watchdogWaitMs(peer, view) : this.releaseWaitMs(timer, view);
    if (context.isDue(timer.since + waitMs)) return true;
    if (isNew && !stonithEnabled) {
      const time = formatDuration(waitMs);
      context.log(
        'warn',
        `${peer.name} is lost and cannot be fenced, so it gets ${time} to stop its resources`,
      );
    }
    return false;
  }

  /** This is known only for a node that was a member until now, and had no command outstanding. */
  private resourcesOn({ name, resources }: PeerNode): string[] | undefined {
    if (!this.upToDate.includes(name)) return undefined;
    const possiblyActive = [...resources.values()].filter((record) => mayBeActive(record) || record.unprobed);
    return possiblyActive.map(({ id }) => withoutInstance(id));
  }

  private releaseWaitMs({ resources }: ReleaseTimer, { config, quorum }: ClusterView): number {
    const { setup, wallTime } = this.context;
    if (quorum.isTwoNodeMode || resources?.length === 0) return 0;
    const node = { name: setup.node, attributes: {} };
    const cloned = new Set(primitivesOf(config.resources.filter(({ kind }) => kind === 'clone')));
    const timeoutsMs = primitivesOf(config.resources)
      .filter(({ id }) => resources?.includes(id) ?? true)
      .filter(({ agent }) => agent.class !== 'stonith' && !setup.isBuiltIn(agent))
      .flatMap((primitive) =>
        (cloned.has(primitive) ? ['demote', 'stop'] : ['stop']).map(
          (operation) => agentCall(config, node, primitive.id, operation, wallTime)?.timeoutMs ?? 0,
        ),
      );
    const stopMs = setup.settings.releaseMs ?? timeoutsMs.reduce((sum, each) => sum + each, 0);
    return quorumLossDetectionMs(setup) + stopMs;
  }

  private watchdogWaitMs(peer: PeerNode, view: ClusterView): number {
    const { quorum, properties } = view;
    const { setup } = this.context;
    if (setup.watchdogMs === undefined || whyNoWatchdogReset(peer, view) !== undefined) return Infinity;
    if (!quorum.allowsWatchdogFencing) return Infinity;
    // The node may stall for almost one period of its watchdog before it notices anything, and is reset after another.
    return Math.max(
      properties.stonithWatchdogTimeoutMs,
      quorumLossDetectionMs(setup) + setup.hangMs + 2 * setup.watchdogMs,
    );
  }
}
