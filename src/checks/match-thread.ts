import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Clock } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { TaskQueue } from '../util/task-queue.js';
import type { Pattern } from './public/probe.js';

const LONGEST_MATCH_MS = 2000;

export interface MatchJob {
  readonly pattern: Pattern;
  readonly text: string;
}

/** Matches long replies, one at a time, on a worker thread, so that the main thread is not held up. */
export class MatchThread {
  private worker: Worker | undefined;
  private readonly jobs = new TaskQueue();

  constructor(private readonly clock: Clock) {}

  /** Rejects if it takes too long. A job that is no longer `wanted` when its turn comes is skipped. */
  test(job: MatchJob, wanted: () => boolean): Promise<boolean> {
    const answer = this.jobs.run(async () => wanted() && this.run(job));
    // After a failure the thread may still be busy, so the next job gets a new one.
    void this.jobs.run(() => answer.catch(() => this.close()));
    return answer;
  }

  async close(): Promise<void> {
    const { worker } = this;
    this.worker = undefined;
    await worker?.terminate();
  }

  private async run(job: MatchJob): Promise<boolean> {
    const isNew = !this.worker;
    const worker = (this.worker ??= new Worker(new URL('./match-worker.js', import.meta.url), {
      execArgv: [],
    }));
    if (isNew) await once(worker, 'message');
    worker.postMessage(job);
    return new Promise((resolve, reject) => {
      const end = (answer: unknown): void => {
        timer.cancel();
        worker.off('message', end).off('error', end).off('exit', end);
        if (typeof answer === 'boolean') resolve(answer);
        else reject(answer instanceof Error ? answer : new Error('its thread has ended'));
      };
      const tooSlow = `it takes more than ${formatDuration(LONGEST_MATCH_MS)} on this reply`;
      const timer = this.clock.after(LONGEST_MATCH_MS, () => end(new Error(tooSlow)));
      worker.on('message', end).on('error', end).on('exit', end);
    });
  }
}
