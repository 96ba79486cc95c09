import type { CheckResult } from '../model/check.js';
import type { Subscription } from '../util/log.js';
import type { Pacer, Startable } from './pacer.js';
import type { CheckSession } from './session.js';
import { WheelTimer } from './timer-wheel.js';
import type { ProbeResult } from './result.js';

/** A check that repeats until it is stopped. Its `begin` makes the first attempt. */
export type ScheduledCheck = Subscription & Startable;

export type OnResult = (result: CheckResult) => void;

export function timedResult(
  { outcome, reason, weight }: ProbeResult,
  durationMs: number,
  lateMs?: number,
): CheckResult {
  return weight ? { outcome, reason, durationMs, lateMs, weight } : { outcome, reason, durationMs, lateMs };
}

/**
 * Runs a check at a fixed rate. After an attempt that takes longer than the interval, the missed starts are skipped.
 */
export class PeriodicCheck extends WheelTimer implements ScheduledCheck {
  // Declared here, so that they lie beside the other fields in memory.
  weight = 1;
  batch: Startable['batch'];
  private dueAt = 0;
  private lateMs: number | undefined;
  private runs = 0;
  private failuresInRow = 0;

  /** `phase`, from 0 to 1, is the check's offset within the interval. */
  constructor(
    private readonly session: CheckSession,
    private readonly pacer: Pacer,
    private readonly phase: number,
    private readonly onResult: OnResult,
  ) {
    super();
  }

  begin(now: number): void {
    if (this.runs === 0) this.dueAt = now;
    else this.lateMs = now - this.dueAt;
    this.session.runOnce(this.onProbeResult);
  }

  fire(now: number): void {
    this.pacer.addDue(this, now);
  }

  stop(): void {
    this.session.runtime.timers.clear(this);
    this.session.close();
  }

  private readonly onProbeResult = (result: ProbeResult, durationMs: number): void => {
    const { clock, timers } = this.session.runtime;
    const { intervalMs, retryMs, fall } = this.session.check.spec;
    if (result.outcome !== 'inconclusive')
      this.failuresInRow = result.outcome === 'fail' ? this.failuresInRow + 1 : 0;
    // The first two gaps are shortened to move the check to its phase. Each stays between half the interval and all
    // of it.
    this.dueAt += ++this.runs <= 2 ? (intervalMs * (1 + this.phase)) / 2 : intervalMs;
    const behindMs = clock.now() - this.dueAt;
    if (behindMs > 0) this.dueAt += Math.ceil(behindMs / intervalMs) * intervalMs;
    if (retryMs !== undefined && result.outcome === 'fail' && this.failuresInRow < fall)
      this.dueAt = clock.now() + retryMs;
    timers.set(this, this.dueAt);
    this.onResult(timedResult(result, durationMs, this.lateMs));
  };
}
