const FIRST_LIMIT = 16;
const LOWEST_LIMIT = 2;
/** While the thread is mostly idle, the limit stays so many times above what is used, for bursts. */
const HEADROOM = 3;
/** Commands take some dozens of turns of the event loop, so they feel one that is longer than this. */
const LONG_TURN_MS = 40;

/** What happened since the last sample. */
export interface LoopSample {
  readonly elapsedMs: number;
  /** For how much of that the event loop had nothing to do. */
  readonly idleMs: number;
  /** Checks that ended, or ceased to count. */
  readonly finished: number;
  /** The most that ran at once. */
  readonly peak: number;
}

/**
 * How many checks may run at once. Their replies can all arrive in one turn of the event loop, and what that costs
 * differs a hundredfold between a connect and a TLS handshake, so the limit follows what the loop is seen to bear.
 */
export class ConcurrencyLimit {
  value = FIRST_LIMIT;

  adjust({ elapsedMs, idleMs, finished, peak }: LoopSample): void {
    if (elapsedMs > LONG_TURN_MS && idleMs < elapsedMs / 10) {
      this.value = Math.max(LOWEST_LIMIT, Math.floor(this.value / 2));
    } else if (idleMs > elapsedMs / 2) {
      // Only a check that has finished has shown its cost.
      if (peak * HEADROOM > this.value) this.value += Math.min(finished, this.value);
    } else if (peak >= this.value) {
      this.value += Math.ceil(Math.min(finished, this.value) / 8);
    }
  }
}
