import type { CheckResult } from '../model/check.js';
import type { Subscription } from '../util/log.js';
import type { Pacer, Startable } from './pacer.js';
import type { Session } from './session.js';
import { Alarm } from './timeline.js';
import type { Verdict } from './verdict.js';

/** Its `begin` runs the first check. */
export type Watch = Subscription & Startable;

export type OnResult = (result: CheckResult) => void;

export function resultOf({ outcome, reason }: Verdict, durationMs: number, lateMs?: number): CheckResult {
  return { outcome, reason, durationMs, lateMs };
}

/** Runs a check at a fixed rate. One that overruns its interval skips a turn. */
export class PeriodicWatch extends Alarm implements Watch {
  // Declared here, so that they lie beside the other fields in memory.
  weight = 1;
  batch: Startable['batch'];
  private dueAt = 0;
  private lateMs: number | undefined;
  private runs = 0;

  /** `phase`, from 0 to 1, is the watch's place within the interval. */
  constructor(
    private readonly session: Session,
    private readonly pacer: Pacer,
    private readonly phase: number,
    private readonly onResult: OnResult,
  ) {
    super();
  }

  begin(now: number): void {
    if (this.runs === 0) this.dueAt = now;
    else this.lateMs = now - this.dueAt;
    this.session.ask(this.onVerdict);
  }

  ring(now: number): void {
    this.pacer.addDue(this, now);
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
