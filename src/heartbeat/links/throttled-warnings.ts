import type { Log } from '../../util/log.js';

const REPEAT_AFTER_MS = 60_000;

/** Logs a repeated failure without flooding the log. */
export class ThrottledWarnings {
  private readonly loggedAt = new Map<string, number>();

  constructor(
    private readonly log: Log,
    private readonly now: () => number,
  ) {}

  /** Messages with one `key` appear once a minute at most. There must be few keys. */
  warn(message: string, key = message): void {
    if (this.now() < (this.loggedAt.get(key) ?? -Infinity) + REPEAT_AFTER_MS) return;
    this.loggedAt.set(key, this.now());
    this.log.warn(message);
  }
}
