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

export interface BackoffRule {
  readonly firstMs: number;
  readonly longestMs: number;
  readonly factor: number;
}

/** The delay before a retry, after `earlierRetries` others. For code that must be deterministic; else use `Backoff`. */
export function backoffMs({ firstMs, longestMs, factor }: BackoffRule, earlierRetries: number): number {
  return Math.min(firstMs * factor ** earlierRetries, longestMs);
}

/** Delays between retries, which grow from `firstMs` to `longestMs` and are spread by a fifth either way. */
export class Backoff {
  private readonly rule: BackoffRule;
  private retries = 0;

  constructor(
    firstMs: number,
    longestMs: number,
    private readonly random: () => number = Math.random,
  ) {
    this.rule = { firstMs, longestMs, factor: 1.6 };
  }

  next(): number {
    return backoffMs(this.rule, this.retries++) * (0.8 + 0.4 * this.random());
  }

  reset(): void {
    this.retries = 0;
  }
}
