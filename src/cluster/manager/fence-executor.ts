import { fenceLevels, type FenceJob, type LocalFenceOutcome } from '../fencing/job.js';
import type { FenceResult } from './protocol.js';
import type { StepContext } from './step-context.js';
import type { ClusterView } from './view.js';

/** Owns the fence jobs that this node is running, and what they have shown of the devices. */
export class FenceExecutor {
  private readonly jobs = new Map<string, Pick<FenceResult, 'method' | 'generation'>>();
  /** The notice of each device that has failed here, until it works or is cleaned up. */
  private readonly failedDevices = new Map<string, string>();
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

  get notices(): string[] {
    return [...this.failedDevices.values()];
  }

  finish(target: string, { devices = [], ...outcome }: LocalFenceOutcome): FenceResult | undefined {
    const job = this.jobs.get(target);
    this.jobs.delete(target);
    for (const { id, failure } of devices) {
      if (failure === undefined) this.failedDevices.delete(id);
      else this.deviceFailed(id, target, failure);
    }
    // The other nodes log the detail, so a level that failed before one succeeded shows there too.
    const failures = devices.flatMap(({ id, failure }) =>
      failure === undefined ? [] : `, but ${id} failed: ${failure}`,
    );
    const detail = outcome.fenced ? outcome.detail + failures.join('') : outcome.detail;
    return job && { ...outcome, detail, target, ...job };
  }

  /** Of these devices, or of all. */
  forgetFailures(devices: readonly string[] | undefined): void {
    for (const id of devices ?? [...this.failedDevices.keys()]) this.failedDevices.delete(id);
  }

  private deviceFailed(id: string, target: string, failure: string): void {
    const what = `the fence device ${id} failed on ${this.context.setup.node} when it was used for ${target}: ${failure}`;
    const notice = `${what}; once it is mended, run "ballast ha stonith cleanup ${id}"`;
    if (this.failedDevices.get(id) !== notice) this.context.log('error', what);
    this.failedDevices.set(id, notice);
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
