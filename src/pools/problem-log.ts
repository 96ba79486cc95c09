import type { Clock } from '../util/clock.js';
import { LogThrottle } from '../util/log-throttle.js';
import type { Log } from '../util/log.js';

/** Logs a problem when it begins, once a minute while it is reported again, and when it ends. */
export class ProblemLog {
  current: string | undefined;
  private readonly throttle: LogThrottle;

  constructor(
    clock: Clock,
    private readonly log: Log,
    private readonly recoveryMessage: string,
  ) {
    this.throttle = new LogThrottle(clock);
  }

  /** `consequence` is added to the line, and may differ each time. */
  report(problem: string | undefined, consequence = ''): void {
    if (problem === undefined) {
      if (this.current !== undefined) this.log.info(this.recoveryMessage);
      this.throttle.reset();
    } else if (this.throttle.allows(problem)) {
      this.log.error(problem + consequence);
    }
    this.current = problem;
  }
}
