import type { Clock, Timer } from '../util/clock.js';

/** Alarms ring on multiples of this, so that one wake-up serves many checks. */
export const TICK_MS = 20;
/** The longest that alarms keep the thread before replies are read. */
const SLICE_MS = 12;
/** A stall shows only as a late timer, so one is always near. */
const LONGEST_SLEEP_TICKS = 10;
const SHORTEST_STALL_MS = 50;

/** The alarms of one tick, with holes where some were cleared. */
interface Bucket {
  readonly tick: number;
  readonly alarms: (Alarm | undefined)[];
  count: number;
}

/** Something that happens at a time. */
export abstract class Alarm {
  /** These two belong to the timeline. */
  bucket: Bucket | undefined;
  position = 0;

  get isSet(): boolean {
    return this.bucket !== undefined;
  }

  abstract ring(now: number): void;
}

/** Every start and deadline of every check, behind one timer. Setting and clearing take constant time. */
export class Timeline {
  /** For how long in all the process was seen not to run: it was stopped, swapped out or busy. */
  stalledMs = 0;
  private readonly buckets = new Map<number, Bucket>();
  /** The first that has not been rung to its end. */
  private nextTick = 0;
  private timer: Timer | undefined;
  private wakesAt = Infinity;

  constructor(private readonly clock: Clock) {}

  set(alarm: Alarm, at: number): void {
    this.clear(alarm);
    if (this.wakesAt === Infinity) this.nextTick = Math.floor(this.clock.now() / TICK_MS);
    const tick = Math.max(Math.ceil(at / TICK_MS), this.nextTick);
    let bucket = this.buckets.get(tick);
    if (!bucket) this.buckets.set(tick, (bucket = { tick, alarms: [], count: 0 }));
    alarm.bucket = bucket;
    alarm.position = bucket.alarms.push(alarm) - 1;
    bucket.count++;
    if ((tick + 1) * TICK_MS <= this.wakesAt) this.arm();
  }

  clear(alarm: Alarm): void {
    const { bucket } = alarm;
    if (!bucket) return;
    alarm.bucket = bucket.alarms[alarm.position] = undefined;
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
      this.ringUntil(wokeAt);
    } finally {
      this.arm();
    }
  };

  private ringUntil(wokeAt: number): void {
    while (this.nextTick * TICK_MS <= wokeAt) {
      for (const alarm of this.buckets.get(this.nextTick)?.alarms ?? []) {
        if (!alarm) continue;
        const now = this.clock.now();
        if (now - wokeAt >= SLICE_MS) return;
        this.clear(alarm);
        alarm.ring(now);
      }
      // An alarm may have set another for this very tick.
      if (!this.buckets.has(this.nextTick)) this.nextTick++;
    }
  }
}
