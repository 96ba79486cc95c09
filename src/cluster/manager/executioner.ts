import type { Subscription } from '../../model/log.js';
import type { FenceJob } from '../fencing/job.js';
import type { Context } from './host.js';
import type { FenceResult } from './protocol.js';

/** The fence jobs that this node is carrying out. */
export class Executioner {
  private readonly jobs = new Map<string, Subscription>();

  constructor(
    private readonly context: Context,
    private readonly onResult: (result: FenceResult) => void,
  ) {}

  get targets(): string[] {
    return [...this.jobs.keys()];
  }

  /** A job that is already under way answers for both. */
  begin(job: FenceJob, incarnation: number): void {
    const { target, method } = job;
    if (this.jobs.has(target)) return;
    const running = this.context.host.fence(job, (outcome) => {
      this.jobs.delete(target);
      this.onResult({ ...outcome, target, method, incarnation });
    });
    this.jobs.set(target, running);
    this.context.stir();
  }

  /** The order is stale, as its target is back or this node has been away. Without a target, all of them. */
  callOff(target?: string): void {
    for (const [name, job] of this.jobs) if (name === (target ?? name)) job.stop();
  }
}
