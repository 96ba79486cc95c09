import type { AgentAction } from '../public/placement.js';
import type { ResourceState } from '../public/resource-state.js';
import type { ShutdownPhase } from './protocol.js';
import { releaseActions } from './release.js';
import { mayBeActive } from './resource-records.js';
import { graceMs } from './setup.js';
import type { StepContext } from './step-context.js';
import type { ClusterView } from './view.js';
import { presentVoters } from './voter-changes.js';
import { isChanging } from './voter-list.js';

const LONGEST_WAIT_FOR_VOTERS_MS = 10_000;

/**
 * Owns the progress of this node's shutdown. The coordinator stops the resources, in order across the cluster. If it
 * does nothing for the length of the grace, this node stops them by itself.
 */
export class NodeShutdown {
  private progress: 'none' | 'waiting' | 'releasing' | 'clean' | 'stop-failed' = 'none';
  private waitingForVotersSince: number | undefined;
  private coordinatorIdleSince: number | undefined;

  constructor(private readonly context: StepContext) {}

  /** After a failed stop it never reads `done`, so the other nodes treat this one as lost. */
  get phase(): ShutdownPhase {
    if (this.progress === 'none') return 'no';
    return this.progress === 'clean' ? 'done' : 'stopping';
  }

  get isReleasing(): boolean {
    return this.progress === 'releasing';
  }

  /** Nothing is left that can be stopped. */
  get isFinished(): boolean {
    return this.progress === 'clean' || this.progress === 'stop-failed';
  }

  begin(): void {
    if (this.progress === 'none') this.progress = 'waiting';
  }

  /** Returns the actions to begin, once this node stops its resources by itself. */
  tick(view: ClusterView): AgentAction[] | undefined {
    if (this.progress === 'none') return undefined;
    const actions = releaseActions(view, 'shutdown');
    if (actions.length === 0 && !view.hasPendingOperations) {
      if (this.isWaitingForVoters(view)) return undefined;
      this.progress = view.ownState.resources.some(failedToStop) ? 'stop-failed' : 'clean';
      return undefined;
    }
    if (this.isWaitingForCoordinator(view)) return undefined;
    this.progress = 'releasing';
    return actions;
  }

  /**
   * The nodes that stay may need a change of the voters in order to have quorum. They cannot finish it without this
   * node, so it waits until they have all taken the last step.
   */
  private isWaitingForVoters(view: ClusterView): boolean {
    const { context } = this;
    const { list, listed, stopped } = view.facts.voters;
    const isUnderWay =
      isChanging(list) ||
      stopped.some((name) => !listed.includes(name)) ||
      presentVoters(view).some(({ report }) => report && report.list.serial < list.serial);
    if (!isUnderWay) return false;
    // A peer that is slow to answer counts as present for up to deadtime.
    const waitMs = Math.min(context.setup.haCf.deadtimeMs, LONGEST_WAIT_FOR_VOTERS_MS);
    this.waitingForVotersSince ??= context.now;
    return !context.isDue(this.waitingForVotersSince + Math.max(waitMs, graceMs(context.setup)));
  }

  private isWaitingForCoordinator({ reports, facts }: ClusterView): boolean {
    const { context } = this;
    const grace = graceMs(context.setup);
    if (context.isDue((this.coordinatorIdleSince ?? Infinity) + grace)) return false;
    const busy = reports.get(facts.coordinator)?.busy === true;
    this.coordinatorIdleSince = busy ? undefined : (this.coordinatorIdleSince ?? context.now);
    context.wakeBy((this.coordinatorIdleSince ?? Infinity) + grace);
    return true;
  }
}

function failedToStop(record: ResourceState): boolean {
  const { failures = [] } = record;
  return mayBeActive(record) && failures.some(({ operation, since }) => operation === 'stop' && !since);
}
