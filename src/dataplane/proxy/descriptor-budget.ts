import { descriptorLimit } from '../../linux/descriptors.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { Log } from '../../util/log.js';

/** A quarter of the limit, within these bounds, is left to the checks, the API and the log. */
const FEWEST_LEFT = 64;
const MOST_LEFT = 8192;
const QUIET_MS = 10_000;

/** Keeps the proxy's clients from using up the descriptors, so that servers are still checked and commands still work. */
export class DescriptorBudget {
  private used = 0;
  private timer: Timer | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** False if a client that needs so many must be turned away. */
  take(count: number): boolean {
    const limit = descriptorLimit();
    const left = Math.min(Math.max(limit / 4, FEWEST_LEFT), MOST_LEFT, limit / 2);
    if (this.used + count <= limit - left) {
      this.used += count;
      return true;
    }
    this.log.raise('descriptors', {
      severity: 'error',
      message: `the proxy turns TCP clients away or ends UDP flows early, as the daemon may open only ${limit} descriptors`,
      fix: `raise LimitNOFILE in its unit, or at once with "prlimit --pid ${process.pid} --nofile=${limit * 4}"`,
    });
    this.timer?.cancel();
    this.timer = this.clock.after(QUIET_MS, () =>
      this.log.clear('descriptors', 'the proxy has enough descriptors again'),
    );
    return false;
  }

  giveBack(count: number): void {
    this.used -= count;
  }

  close(): void {
    this.timer?.cancel();
  }
}
