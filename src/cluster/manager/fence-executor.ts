import { fenceLevels, type FenceJob, type FenceOutcome } from '../fencing/job.js';
import type { FenceResult } from './protocol.js';
import type { StepContext } from './step-context.js';
import type { ClusterView } from './view.js';

/** Owns the fence jobs that this node is running. */
export class FenceExecutor {
  private readonly jobs = new Map<string, Pick<FenceResult, 'method' | 'generation'>>();
  private tripped = false;

  constructor(private readonly context: StepContext) {}

  get targets(): string[] {
    return [...this.jobs.keys()];
  }

  /** The watchdog is about to reset this node. */
  get watchdogTripped(): boolean {
    return this.tripped;
  }

  /** If the target is being fenced already, the result of that job serves for both. */
  begin(job: FenceJob, generation: number): void {
    if (this.jobs.has(job.target)) return;
    this.jobs.set(job.target, { method: job.method, generation });
    this.context.emit({ kind: 'fence', job });
    this.context.requestTick();
  }

  finish(target: string, outcome: FenceOutcome): FenceResult | undefined {
    const job = this.jobs.get(target);
    this.jobs.delete(target);
    return job && { ...outcome, target, ...job };
  }

  cancel(target: string): void {
    if (this.jobs.has(target)) this.context.emit({ kind: 'cancel-fence', target });
  }

  cancelAll(): void {
    for (const target of this.targets) this.cancel(target);
  }

  /** By the watchdog if there is one, or else by a fence device. */
  fenceSelf(reason: string, { ownState, config, properties }: ClusterView): void {
    const { context } = this;
    if (this.tripped) return;
    if (context.setup.watchdogMs !== undefined) {
      this.tripped = true;
      return context.emit({ kind: 'trip-watchdog', reason });
    }
    if (!properties.stonithEnabled) return;
    context.log('warn', `fencing this node: ${reason}`);
    const levels = fenceLevels(config, ownState, ownState, context.wallTime);
    const { stonithAction: method, stonithTimeoutMs: timeoutMs } = properties;
    this.begin({ target: ownState.name, method, timeoutMs, levels }, 0);
  }
}
