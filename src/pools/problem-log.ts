import type { Clock } from '../util/clock.js';
import type { Log } from '../util/log.js';

const REMIND_EVERY_MS = 60_000;
const MOST_LINES_PER_INTERVAL = 20;

/** Logs a problem when it begins, once a minute while it is reported again, and when it ends. */
export class ProblemLog {
  current: string | undefined;
  private readonly logged = new Set<string>();
  private intervalEndsAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly recoveryMessage: string,
  ) {}

  /** `consequence` is added to the line, and may differ each time. */
  report(problem: string | undefined, consequence = ''): void {
    if (problem === undefined) {
      if (this.current !== undefined) this.log.info(this.recoveryMessage);
      this.intervalEndsAt = 0;
    } else {
      if (this.clock.now() >= this.intervalEndsAt) {
        this.logged.clear();
        this.intervalEndsAt = this.clock.now() + REMIND_EVERY_MS;
      }
      if (!this.logged.has(problem) && this.logged.size < MOST_LINES_PER_INTERVAL) {
        this.logged.add(problem);
        this.log.error(problem + consequence);
      }
    }
    this.current = problem;
  }
}
