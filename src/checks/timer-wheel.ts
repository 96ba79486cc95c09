import type { Clock, Timer } from '../util/clock.js';

/** Timers fire on multiples of this, so that one wake-up serves many checks. */
export const TICK_MS = 20;
/** After firing timers for this long, the wheel yields so that replies are read. */
const SLICE_MS = 12;
/** A stall of the process shows only as a late wake-up, so the wheel never sleeps for longer than this. */
const LONGEST_SLEEP_TICKS = 10;
const SHORTEST_STALL_MS = 50;

/** The timers of one tick, with holes where some were cleared. */
interface Bucket {
  readonly tick: number;
  readonly timers: (WheelTimer | undefined)[];
  count: number;
}

/** A timer that the wheel fires. Subclasses are their own timers, which saves an allocation for each check. */
export abstract class WheelTimer {
  /** Only the wheel uses these two fields. */
  bucket: Bucket | undefined;
  position = 0;

  get isSet(): boolean {
    return this.bucket !== undefined;
  }

  abstract fire(now: number): void;
}

/** Every start and deadline of every check, behind one timer. Setting and clearing take constant time. */
export class TimerWheel {
  /** The total time for which the process did not run, because it was stopped, swapped out or busy. */
  stalledMs = 0;
  private readonly buckets = new Map<number, Bucket>();
  /** The first tick whose timers have not all fired. */
  private nextTick = 0;
  private timer: Timer | undefined;
  private wakesAt = Infinity;

  constructor(private readonly clock: Clock) {}

  set(timer: WheelTimer, at: number): void {
    this.clear(timer);
    if (this.wakesAt === Infinity) this.nextTick = Math.floor(this.clock.now() / TICK_MS);
    const tick = Math.max(Math.ceil(at / TICK_MS), this.nextTick);
    let bucket = this.buckets.get(tick);
    if (!bucket) this.buckets.set(tick, (bucket = { tick, timers: [], count: 0 }));
    timer.bucket = bucket;
    timer.position = bucket.timers.push(timer) - 1;
    bucket.count++;
    if ((tick + 1) * TICK_MS <= this.wakesAt) this.arm();
  }

  clear(timer: WheelTimer): void {
    const { bucket } = timer;
    if (!bucket) return;
    timer.bucket = bucket.timers[timer.position] = undefined;
    if (--bucket.count === 0) this.buckets.delete(bucket.tick);
  }

  close(): void {
    this.buckets.clear();
    this.arm();
  }

  private arm(): void {
    this.timer?.cancel();
    this.wakesAt = Infinity;
    if (this.buckets.size === 0) return;
    let tick = this.nextTick;
    while (tick < this.nextTick + LONGEST_SLEEP_TICKS && !this.buckets.has(tick)) tick++;
    const now = this.clock.now();
    this.wakesAt = Math.max(tick * TICK_MS, now);
    // Node's timers may fire up to a millisecond early, and that would be a wake-up for nothing.
    this.timer = this.clock.after(this.wakesAt > now ? this.wakesAt - now + 1 : 0, this.wake);
  }

  private readonly wake = (): void => {
    const wokeAt = this.clock.now();
    if (wokeAt - this.wakesAt > SHORTEST_STALL_MS) this.stalledMs += wokeAt - this.wakesAt;
    // Keeps `set` from arming the timer meanwhile.
    this.wakesAt = -Infinity;
    try {
      this.fireUntil(wokeAt);
    } finally {
      this.arm();
    }
  };

  private fireUntil(wokeAt: number): void {
    while (this.nextTick * TICK_MS <= wokeAt) {
      for (const timer of this.buckets.get(this.nextTick)?.timers ?? []) {
        if (!timer) continue;
        const now = this.clock.now();
        if (now - wokeAt >= SLICE_MS) return;
        this.clear(timer);
        timer.fire(now);
      }
      // A timer may have set another for the same tick.
      if (!this.buckets.has(this.nextTick)) this.nextTick++;
    }
  }
}
