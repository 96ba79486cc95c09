import { LogThrottle } from '../../util/log-throttle.js';
import type { Log } from '../../util/log.js';

/** The warnings of the links, which would otherwise come with every heartbeat. */
export class ThrottledWarnings {
  private readonly throttle: LogThrottle;

  constructor(
    private readonly log: Log,
    now: () => number,
  ) {
    this.throttle = new LogThrottle({ now }, { mostLines: Infinity });
  }

  /** Messages with one `key` appear once a minute. There must be few keys. */
  warn(message: string, key = message): void {
    if (this.throttle.allows(key)) this.log.warn(message);
  }
}
