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

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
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
