import type { Lookup } from '../../model/pool.js';
import type { Clock, Timer } from '../../util/clock.js';
import { errorMessage } from '../../util/text.js';

const SHORTEST_TTL_MS = 1000;
const LONGEST_TTL_MS = 3_600_000;
const LONGEST_RETRY_MS = 10_000;

/** A lookup that starts at once, and is made again when its TTL ends or after a failure. */
export class RepeatedLookup<Answer extends Lookup> {
  /** The last one. It stays through a failure. */
  answer: Answer | undefined;
  /** Set while the last lookup has failed. */
  error: Error | undefined;
  private failuresInRow = 0;
  private timer: Timer | undefined;
  private stopped = false;

  constructor(
    private readonly clock: Clock,
    private readonly lookUp: (foundAs: string | undefined) => Promise<Answer>,
    private readonly onResult: () => void,
  ) {
    void this.run();
  }

  /** The first lookup has ended, one way or the other. */
  get hasResult(): boolean {
    return this.answer !== undefined || this.error !== undefined;
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private async run(): Promise<void> {
    let againInMs: number;
    try {
      this.answer = await this.lookUp(this.answer?.fullName);
      this.error = undefined;
      this.failuresInRow = 0;
      againInMs = Math.min(Math.max(this.answer.ttlMs, SHORTEST_TTL_MS), LONGEST_TTL_MS);
    } catch (error) {
      this.error = error instanceof Error ? error : new Error(errorMessage(error));
      againInMs = Math.min(++this.failuresInRow * SHORTEST_TTL_MS, LONGEST_RETRY_MS);
    }
    if (this.stopped) return;
    this.timer = this.clock.after(againInMs, () => void this.run());
    this.onResult();
  }
}
