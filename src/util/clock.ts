/** Node fires a longer timeout at once. */
export const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

export interface Timer {
  cancel(): void;
}

export interface Clock {
  /** Monotonic milliseconds. All timeouts and intervals use this. */
  now(): number;
  /** Milliseconds since 1970, for what is shown to people or saved. It may step. */
  wallTime(): number;
  after(delayMs: number, callback: () => void): Timer;
}

/** An abort of `signal` ends it early. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      timer.cancel();
      signal?.removeEventListener('abort', end);
      resolve();
    };
    const timer = clock.after(signal?.aborted ? 0 : delayMs, end);
    signal?.addEventListener('abort', end);
  });
}

/** Delays between retries, which grow from `firstMs` to `longestMs` and are spread by a fifth either way. */
export class Backoff {
  private nextMs: number;

  constructor(
    private readonly firstMs: number,
    private readonly longestMs: number,
    private readonly random: () => number = Math.random,
  ) {
    this.nextMs = firstMs;
  }

  next(): number {
    const delayMs = this.nextMs * (0.8 + 0.4 * this.random());
    this.nextMs = Math.min(this.nextMs * 1.6, this.longestMs);
    return delayMs;
  }

  reset(): void {
    this.nextMs = this.firstMs;
  }
}
