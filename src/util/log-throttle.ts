import type { Clock } from './clock.js';
import { makeLog, type Log } from './log.js';

export interface ThrottleLimits {
  readonly periodMs?: number;
  /** In one period. */
  readonly mostLines?: number;
}

/** Decides which lines of a failure that repeats are logged, so that they cannot fill the disk or bury others. */
export class LogThrottle {
  private readonly periodMs: number;
  private readonly mostLines: number;
  private readonly loggedKeys = new Set<string>();
  private lines = 0;
  private periodEndsAt = -Infinity;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    { periodMs = 60_000, mostLines = 20 }: ThrottleLimits = {},
  ) {
    this.periodMs = periodMs;
    this.mostLines = mostLines;
  }

  /** Whether this period has room for no more lines. */
  get isFull(): boolean {
    return this.lines >= this.mostLines;
  }

  /** Whether to log a line now. Of the lines that have the same `key`, only the first in a period is logged. */
  allows(key?: string): boolean {
    if (this.clock.now() >= this.periodEndsAt) {
      this.periodEndsAt = this.clock.now() + this.periodMs;
      this.loggedKeys.clear();
      this.lines = 0;
    }
    if (this.isFull || (key !== undefined && this.loggedKeys.has(key))) return false;
    if (key !== undefined) this.loggedKeys.add(key);
    this.lines++;
    return true;
  }

  /** The next line starts a new period. */
  reset(): void {
    this.periodEndsAt = -Infinity;
  }
}

/** A log for what outsiders can cause. It takes 20 lines a minute, and the last of them says so. */
export function throttledLog(log: Log, clock: Pick<Clock, 'now'>): Log {
  const throttle = new LogThrottle(clock);
  return makeLog((level, message) => {
    if (!throttle.allows()) return;
    log[level](throttle.isFull ? `${message} (no more like this for a minute)` : message);
  });
}
