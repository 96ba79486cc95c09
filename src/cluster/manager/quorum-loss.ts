import { runsResources } from './resource-records.js';
import { graceMs } from './setup.js';
import type { StepContext } from './step-context.js';
import type { ClusterView } from './view.js';

/** Owns the time since quorum was lost, and applies `no-quorum-policy` once the grace has passed. */
export class QuorumLoss {
  private lostAt: number | undefined;
  private hadQuorum = false;
  private expired = false;
  private stopping = false;

  constructor(private readonly context: StepContext) {}

  /** Quorum has been missing for longer than the grace. */
  get graceExpired(): boolean {
    return this.expired;
  }

  /** This node must stop its resources by itself, and start none. */
  get isReleasing(): boolean {
    return this.stopping;
  }

  /** After a restart in place, this node had quorum. It has deadtime to hear its peers again, as it always does. */
  resume(): void {
    this.hadQuorum = true;
    this.lostAt = this.context.now + this.context.setup.haCf.deadtimeMs;
  }

  /** After a pause: the other nodes have been counting since this one fell silent. */
  backdate(silentForMs: number): void {
    this.lostAt = Math.min(this.lostAt ?? Infinity, this.context.now - silentForMs);
  }

  /** Returns a reason if this node must fence itself. */
  tick(view: ClusterView): string | undefined {
    const { context } = this;
    const { problem, oneWayPeer, allowsWatchdogFencing } = view.quorum;
    const wasExpired = this.expired;
    this.lostAt = problem === undefined ? undefined : (this.lostAt ?? context.now);
    // A peer that has taken over is starting the resources already, so there is no grace then.
    this.expired =
      this.lostAt !== undefined &&
      (oneWayPeer !== undefined || context.isDue(this.lostAt + graceMs(context.setup)));
    if (this.expired && !wasExpired) context.log('warn', `no quorum: ${problem}`);
    if (!this.expired && wasExpired) context.log('info', 'this node has quorum');
    this.hadQuorum ||= problem === undefined;

    const policy = view.properties.noQuorumPolicy;
    // With watchdog fencing the other nodes count on a reset, whatever the policy is.
    const watchdogFences = allowsWatchdogFencing && context.setup.watchdogMs !== undefined;
    this.stopping = this.expired && (watchdogFences || (policy !== 'freeze' && policy !== 'ignore'));
    if (!this.expired) return undefined;
    const mustFence = watchdogFences
      ? runsResources(view.facts.ownResources)
      : policy === 'suicide' && !wasExpired && this.hadQuorum && view.quorum.countsThisNode;
    return mustFence ? `there is no quorum: ${problem}` : undefined;
  }
}
