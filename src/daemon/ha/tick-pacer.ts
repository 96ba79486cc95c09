import type { Clock } from '../../util/clock.js';

/** The ticks of an ordinary cluster are far shorter, and are never delayed. */
const LONG_TICK_MS = 100;
/** The limits keep a placement below this. A longer tick is more likely a pause of the whole process. */
const LONGEST_REST_MS = 1000;
/** How often a waiting tick asks whether it has become urgent. */
const LOOK_EVERY_MS = 20;

/**
 * The manager places resources on the main thread, and one placement often leads to the next. So a long tick is followed
 * by a rest of the same length, in which checks, signals and requests have the thread.
 */
export class TickPacer {
  private restsUntil = -Infinity;

  /** While `isUrgent` holds, there is no rest. */
  constructor(
    private readonly clock: Clock,
    private readonly isUrgent: () => boolean,
  ) {}

  /** Runs a tick once the waiting events have been delivered, and any rest is over. */
  soon(tick: () => void): void {
    setImmediate(() => this.runUnlessResting(tick));
  }

  private runUnlessResting(tick: () => void): void {
    const { clock } = this;
    const begunAt = clock.now();
    if (begunAt < this.restsUntil && !this.isUrgent()) {
      clock.after(Math.min(this.restsUntil - begunAt, LOOK_EVERY_MS), () => this.soon(tick));
      return;
    }
    tick();
    const endedAt = clock.now();
    const tookMs = endedAt - begunAt;
    if (tookMs >= LONG_TICK_MS) this.restsUntil = endedAt + Math.min(tookMs, LONGEST_REST_MS);
  }
}
