import type { AgentAction } from '../public/placement.js';
import type { ResourceState } from '../public/resource-state.js';
import type { ShutdownPhase } from './protocol.js';
import { releaseActions } from './release.js';
import { mayBeActive } from './resource-records.js';
import { graceMs } from './setup.js';
import type { StepContext } from './step-context.js';
import type { ClusterView } from './view.js';
import { isChanging } from './voter-list.js';

/**
 * Owns the progress of this node's shutdown. The coordinator stops the resources, in order across the cluster. If it
 * does nothing for the length of the grace, this node stops them by itself.
 */
export class NodeShutdown {
  private progress: 'none' | 'waiting' | 'releasing' | 'clean' | 'stop-failed' = 'none';
  private begunAt = Infinity;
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
    this.begunAt = Math.min(this.begunAt, this.context.now);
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

  /** The nodes that stay may need the change in order to have quorum, and cannot finish it without this one. */
  private isWaitingForVoters({ facts }: ClusterView): boolean {
    const { list, listed, stopped } = facts.voters;
    const isDue = isChanging(list) || stopped.some((name) => !listed.includes(name));
    return isDue && !this.context.isDue(this.begunAt + graceMs(this.context.setup));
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
