import type { CheckResult } from '../model/check.js';
import type { Clock, Timer } from '../model/clock.js';
import type { Subscription } from '../model/log.js';
import type { Session } from './session.js';
import { Alarm, TICK_MS } from './timeline.js';
import type { Verdict } from './verdict.js';

/** Thousands of first checks in one burst would overflow neighbour tables and listen queues. */
const FIRST_CHECKS_PER_TICK = 128;

export interface Watch extends Subscription {
  /** Runs the first check. */
  begin(now: number): void;
}

export type OnResult = (result: CheckResult) => void;

export function resultOf({ outcome, reason }: Verdict, durationMs: number, lateMs?: number): CheckResult {
  return { outcome, reason, durationMs, lateMs };
}

/** Runs a check at a fixed rate. One that overruns its interval skips a turn. */
export class PeriodicWatch extends Alarm implements Watch {
  private dueAt = 0;
  private lateMs: number | undefined;
  private runs = 0;

  /** `phase`, from 0 to 1, is the watch's place within the interval. */
  constructor(
    private readonly session: Session,
    private readonly phase: number,
    private readonly onResult: OnResult,
  ) {
    super();
  }

  begin(now: number): void {
    this.dueAt = now;
    this.session.ask(this.onVerdict);
  }

  ring(now: number): void {
    this.lateMs = now - this.dueAt;
    this.session.ask(this.onVerdict);
  }

  stop(): void {
    this.session.tools.timeline.clear(this);
    this.session.close();
  }

  private readonly onVerdict = (verdict: Verdict, durationMs: number): void => {
    const { clock, timeline } = this.session.tools;
    const { intervalMs } = this.session.check.spec;
    // Two short gaps reach any phase, while no gap is above the interval or below half of it.
    this.dueAt += ++this.runs <= 2 ? (intervalMs * (1 + this.phase)) / 2 : intervalMs;
    const behindMs = clock.now() - this.dueAt;
    if (behindMs > 0) this.dueAt += Math.ceil(behindMs / intervalMs) * intervalMs;
    timeline.set(this, this.dueAt);
    this.onResult(resultOf(verdict, durationMs, this.lateMs));
  };
}

/** Begins new watches in their order. It has its own timer, so that a backlog of other checks cannot starve them. */
export class Newcomers {
  private readonly waiting = new Set<Watch>();
  private timer: Timer | undefined;

  constructor(private readonly clock: Clock) {}

  add(watch: Watch): void {
    this.waiting.add(watch);
    this.timer ??= this.clock.after(0, this.admit);
  }

  remove(watch: Watch): void {
    this.waiting.delete(watch);
  }

  close(): void {
    this.waiting.clear();
    this.timer?.cancel();
  }

  private readonly admit = (): void => {
    this.timer = this.waiting.size > 0 ? this.clock.after(TICK_MS, this.admit) : undefined;
    let room = FIRST_CHECKS_PER_TICK;
    for (const watch of this.waiting) {
      if (room-- === 0) return;
      this.waiting.delete(watch);
      watch.begin(this.clock.now());
    }
  };
}
