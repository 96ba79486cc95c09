import type { Clock } from '../util/clock.js';
import type { Log } from '../util/log.js';

const REMIND_EVERY_MS = 60_000;
const MOST_LINES_A_ROUND = 20;

/** Logs a problem when it begins, once a minute while it is reported again, and when it ends. */
export class Trouble {
  current: string | undefined;
  private readonly told = new Set<string>();
  private roundEndsAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly allClear: string,
  ) {}

  /** `consequence` is added to the line, and may differ each time. */
  report(problem: string | undefined, consequence = ''): void {
    if (problem === undefined) {
      if (this.current !== undefined) this.log.info(this.allClear);
      this.roundEndsAt = 0;
    } else {
      if (this.clock.now() >= this.roundEndsAt) {
        this.told.clear();
        this.roundEndsAt = this.clock.now() + REMIND_EVERY_MS;
      }
      if (!this.told.has(problem) && this.told.size < MOST_LINES_A_ROUND) {
        this.told.add(problem);
        this.log.error(problem + consequence);
      }
    }
    this.current = problem;
  }
}
