import { performance } from 'node:perf_hooks';
import type { Clock, Timer } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import type { Log } from '../util/log.js';
import { plural } from '../util/text.js';
import { ConcurrencyLimit, COSTLY_WEIGHT } from './concurrency-limit.js';
import { TICK_MS } from './timer-wheel.js';

/** Thousands of first checks in one burst would overflow neighbour tables and listen queues. */
const FIRST_CHECKS_PER_TICK = 128;
/**
 * A check stops counting toward the limit after this time. It is then waiting for a slow server, and must not keep
 * others from starting.
 */
const COUNTS_FOR_MS = 200;
/** The director counts as overloaded once checks have had to wait for so long without a break. */
const OVERLOADED_AFTER_MS = 5000;
const RECOVERED_AFTER_MS = 10_000;
const REPORT_EVERY_MS = 1000;

/** The checks that began in one tick, and still count toward the limit. */
interface Batch {
  readonly beganAt: number;
  load: number;
}

export interface Startable {
  begin(now: number): void;
  /** Only the pacer uses these two fields. Keeping them in maps would add a tenth to the cost of a connect check. */
  weight?: number;
  batch?: Batch | undefined;
}

/**
 * Starts checks no faster than the thread can finish them. A check that waits here has no deadline running and
 * costs nothing, so an overload lengthens the intervals, and neither fails servers nor holds up commands.
 */
export class Pacer {
  private readonly limit = new ConcurrencyLimit();
  /** First checks have a queue of their own, so that a backlog of others cannot starve them. */
  private readonly first = new Set<Startable>();
  /** The time at which each check entered, the earliest first. */
  private readonly due = new Map<Startable, number>();
  /** The earliest first. */
  private readonly batches: Batch[] = [];
  /** The total weight of the running checks. */
  private load = 0;
  private tick = { beganAt: -Infinity, idleMs: 0, finished: 0, peak: 0, firstChecks: 0 };
  private isFirstsTurn = true;
  private timer: Timer | undefined;
  private drainsAt = Infinity;
  private backlogSince = 0;
  private reportedAt = -Infinity;
  private recovery: Timer | undefined;

  /** `idleMs` is the time for which the event loop has waited in all. */
  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly idleMs: () => number = () => performance.nodeTiming.idleTime,
  ) {}

  /** Queues a check's first attempt, which never starts synchronously. */
  addFirst(check: Startable, isCostly: boolean): void {
    check.weight = isCostly ? COSTLY_WEIGHT : 1;
    this.first.add(check);
    this.drainIn(0);
  }

  /** Starts the check now if the limit allows, and otherwise queues it. */
  addDue(check: Startable, now: number): void {
    this.advance(now);
    if (this.due.size === 0) {
      if (this.load < this.limit.value) return this.begin(check, now);
      this.backlogSince = now;
    }
    this.due.set(check, now);
    this.drainIn(TICK_MS);
  }

  /** The check has given a result. */
  finished(check: Startable): void {
    this.release(check);
    if (this.first.size + this.due.size > 0) this.drainIn(0);
  }

  remove(check: Startable): void {
    this.first.delete(check);
    this.due.delete(check);
    this.release(check);
  }

  close(): void {
    this.first.clear();
    this.due.clear();
    this.timer?.cancel();
    this.recovery?.cancel();
  }

  private begin(check: Startable, now: number): void {
    let batch = this.batches.at(-1);
    if (!batch || batch.beganAt < this.tick.beganAt) this.batches.push((batch = { beganAt: now, load: 0 }));
    const { weight = 1 } = check;
    check.batch = batch;
    batch.load += weight;
    this.load += weight;
    this.tick.peak = Math.max(this.tick.peak, this.load);
    check.begin(now);
  }

  private release(check: Startable): void {
    const { batch, weight = 1 } = check;
    check.batch = undefined;
    // The load of an expired batch has been subtracted already.
    if (batch && batch.load > 0) this.stopCounting(batch, weight);
  }

  private stopCounting(batch: Batch, weight: number): void {
    batch.load -= weight;
    this.load -= weight;
    this.tick.finished += weight;
  }

  /** If a new tick has begun, adjusts the limit by the last one. */
  private advance(now: number): void {
    const last = this.tick;
    if (Math.floor(now / TICK_MS) === Math.floor(last.beganAt / TICK_MS)) return;
    while (this.batches[0] && now - this.batches[0].beganAt >= COUNTS_FOR_MS) {
      this.stopCounting(this.batches[0], this.batches[0].load);
      this.batches.shift();
    }
    const { finished, peak } = last;
    const idleMs = this.idleMs();
    if (peak > 0)
      this.limit.adjust({ elapsedMs: now - last.beganAt, idleMs: idleMs - last.idleMs, finished, peak });
    this.tick = { beganAt: now, idleMs, finished: 0, peak: this.load, firstChecks: 0 };
  }

  private drainIn(delayMs: number): void {
    const at = this.clock.now() + delayMs;
    if (this.drainsAt <= at) return;
    this.timer?.cancel();
    this.drainsAt = at;
    this.timer = this.clock.after(delayMs, this.drain);
  }

  private readonly drain = (): void => {
    const now = this.clock.now();
    this.drainsAt = Infinity;
    this.advance(now);
    if (this.due.size > 0 && now - this.backlogSince >= OVERLOADED_AFTER_MS) this.reportOverload(now);
    if (this.first.size + this.due.size > 0) this.drainIn(TICK_MS);
    // A new iterator for each check would pass over all the deleted entries again.
    const [first, due] = [this.first.keys(), this.due.keys()];
    for (let room = this.limit.value - this.load; room > 0;) {
      const hasFirst = this.first.size > 0 && this.tick.firstChecks < FIRST_CHECKS_PER_TICK;
      const takesFirst = hasFirst && (this.isFirstsTurn || this.due.size === 0);
      const next = (takesFirst ? first : due).next();
      if (next.done) return;
      (takesFirst ? this.first : this.due).delete(next.value);
      if (takesFirst) this.tick.firstChecks++;
      room -= next.value.weight ?? 1;
      this.isFirstsTurn = !takesFirst;
      this.begin(next.value, this.clock.now());
    }
  };

  private reportOverload(now: number): void {
    if (now - this.reportedAt < REPORT_EVERY_MS) return;
    this.reportedAt = now;
    const [oldest = now] = this.due.values();
    const backlog = `${plural(this.due.size, 'check')} waiting, for up to ${formatDuration(Math.round(now - oldest))}`;
    this.log.raise('overload', {
      severity: 'warning',
      message: `the director is overloaded, with ${backlog}; a failed server is noticed that much later`,
      fix: 'give it more processor time, lengthen checkinterval, or set httpkeepalive=yes',
    });
    this.recovery?.cancel();
    this.recovery = this.clock.after(RECOVERED_AFTER_MS, () =>
      this.log.clear('overload', 'the director is no longer overloaded'),
    );
  }
}
