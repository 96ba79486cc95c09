import type { Clock, Timer } from '../model/clock.js';

/** Alarms ring on multiples of this, so that one wake-up serves many checks. */
export const TICK_MS = 10;
/** The longest that alarms keep the thread before replies are read. */
const SLICE_MS = 8;
/** A stall shows only as a late timer, so one is always near. */
const LONGEST_SLEEP_MS = 200;
const SHORTEST_STALL_MS = 50;

/** Something that happens at a time. It is its own entry in the timeline, so setting it allocates nothing. */
export abstract class Alarm {
  /** Both belong to the timeline. */
  ringsAt = 0;
  position = -1;

  abstract ring(now: number): void;
}

/** Every start and deadline of every check, in one heap behind one timer. */
export class Timeline {
  /** For how long in all the process was seen not to run: it was stopped, swapped out or busy. */
  stalledMs = 0;
  private readonly heap: Alarm[] = [];
  private timer: Timer | undefined;
  private wakesAt = Infinity;

  constructor(private readonly clock: Clock) {}

  set(alarm: Alarm, at: number): void {
    alarm.ringsAt = at;
    this.settle(alarm, alarm.position < 0 ? this.heap.length : alarm.position);
    if (at + TICK_MS <= this.wakesAt) this.arm();
  }

  clear(alarm: Alarm): void {
    const { position } = alarm;
    if (position < 0) return;
    alarm.position = -1;
    const last = this.heap.pop();
    if (last && last !== alarm) this.settle(last, position);
  }

  close(): void {
    for (const alarm of this.heap.splice(0)) alarm.position = -1;
    this.arm();
  }

  private arm(): void {
    this.timer?.cancel();
    this.wakesAt = Infinity;
    const [first] = this.heap;
    if (!first) return;
    const now = this.clock.now();
    const tick = Math.ceil(Math.min(first.ringsAt, now + LONGEST_SLEEP_MS) / TICK_MS) * TICK_MS;
    this.wakesAt = Math.max(tick, now);
    this.timer = this.clock.after(this.wakesAt - now, this.wake);
  }

  private readonly wake = (): void => {
    const wokeAt = this.clock.now();
    if (wokeAt - this.wakesAt > SHORTEST_STALL_MS) this.stalledMs += wokeAt - this.wakesAt;
    // Keeps `set` from arming the timer meanwhile.
    this.wakesAt = -Infinity;
    try {
      for (let now = wokeAt; now - wokeAt < SLICE_MS; now = this.clock.now()) {
        const first = this.heap[0];
        if (!first || first.ringsAt > wokeAt) break;
        this.clear(first);
        first.ring(now);
      }
    } finally {
      this.arm();
    }
  };

  /** Moves an alarm up or down from a free position to where it belongs. */
  private settle(alarm: Alarm, from: number): void {
    const { heap } = this;
    let position = from;
    while (position > 0) {
      const parent = heap[(position - 1) >> 1];
      if (!parent || parent.ringsAt <= alarm.ringsAt) break;
      position = this.move(parent, position);
    }
    for (let left = 2 * position + 1; position >= from && left < heap.length; left = 2 * position + 1) {
      const first = heap[left];
      const second = left + 1 < heap.length ? heap[left + 1] : undefined;
      const child = first && second && second.ringsAt < first.ringsAt ? second : first;
      if (!child || child.ringsAt >= alarm.ringsAt) break;
      position = this.move(child, position);
    }
    this.move(alarm, position);
  }

  /** Returns the position that the alarm left. */
  private move(alarm: Alarm, to: number): number {
    const left = alarm.position;
    this.heap[to] = alarm;
    alarm.position = to;
    return left;
  }
}
