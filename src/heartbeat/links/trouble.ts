import type { Log } from '../../model/log.js';

const REPEAT_AFTER_MS = 60_000;

/** Says that something fails, but not at each of many attempts. */
export class Trouble {
  private readonly saidAt = new Map<string, number>();

  constructor(
    private readonly log: Log,
    private readonly now: () => number,
  ) {}

  /** Messages with one `key` appear once a minute at most. There must be few keys. */
  warn(message: string, key = message): void {
    if (this.now() < (this.saidAt.get(key) ?? -Infinity) + REPEAT_AFTER_MS) return;
    this.saidAt.set(key, this.now());
    this.log.warn(message);
  }
}
