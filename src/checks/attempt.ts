import type { Check } from '../model/check.js';
import { formatDuration } from '../util/duration.js';
import type { Target } from './target.js';
import { WheelTimer, TICK_MS } from './timer-wheel.js';
import type { CheckRuntime } from './runtime.js';
import { fail, quote, localFailure, resultOfError, type ProbeResult } from './result.js';

/** What a prober needs to know about the check that it runs. */
export interface CheckContext {
  readonly check: Check;
  readonly target: Target;
  readonly runtime: CheckRuntime;
  /** The check runs only once, as in `ballast probe`. */
  readonly isOneShot: boolean;
}

/** The code that runs one probe against one server, once for each attempt. Its attempts never overlap. */
export interface Prober {
  /** Should finish the attempt, which otherwise fails at its deadline. It may throw. */
  run(attempt: Attempt): void;
  /** Releases what it keeps between attempts. */
  close?(): void;
}

/** A deadline is extended after a stall of the director, but only this often, or a hung server might never fail. */
const MOST_EXTENSIONS = 2;
const CLEAN_CLOSE_MS = 250;

export type OnProbeResult = (result: ProbeResult, durationMs: number) => void;

/** One run of a check: its deadline, its single result, and what must be released after it. */
export class Attempt extends WheelTimer {
  ended = false;
  /** Completes "timed out waiting for". */
  awaiting = 'a connection';
  /**
   * Runs at the deadline. If it returns true, the attempt has failed but stays open briefly, to clean up on the
   * server.
   */
  onTimeout: (() => boolean) | undefined;
  private startedAt: number;
  private deadline = Infinity;
  private stalledBefore = 0;
  private extensions = 0;
  private cleanups: (() => void)[] | undefined;
  private settled: { result: ProbeResult; durationMs: number } | undefined;

  /** A `timeoutMs` of 0 is no deadline. */
  constructor(
    readonly context: CheckContext,
    readonly timeoutMs: number,
    private readonly onProbeResult: OnProbeResult,
  ) {
    super();
    this.startedAt = context.runtime.clock.now();
    if (timeoutMs > 0) this.setDeadline(this.startedAt + timeoutMs);
  }

  get elapsedMs(): number {
    return this.context.runtime.clock.now() - this.startedAt;
  }

  start(prober: Prober): void {
    try {
      prober.run(this);
    } catch (error) {
      this.abort(error);
    }
  }

  finish(result: ProbeResult): void {
    if (this.ended) return;
    const durationMs = this.settled?.durationMs ?? this.elapsedMs;
    this.cancel();
    this.onProbeResult(this.settled?.result ?? result, durationMs);
  }

  abort(error: unknown): void {
    if (!this.ended) this.finish(this.resultOfError(error));
  }

  resultOfError(error: unknown): ProbeResult {
    return resultOfError(error, this.secrets());
  }

  finishWith(result: Promise<ProbeResult>): void {
    result.then(
      (found) => this.finish(found),
      (error) => this.abort(error),
    );
  }

  /**
   * Sets the result, but keeps the attempt open briefly for a clean close, so that the server logs no broken session.
   */
  setResult(result: ProbeResult): ProbeResult {
    if (this.ended || this.settled) return result;
    const now = this.context.runtime.clock.now();
    this.settled = { result, durationMs: now - this.startedAt };
    this.setDeadline(Math.min(this.deadline, now + CLEAN_CLOSE_MS));
    return result;
  }

  /** Ends it with no result. */
  cancel(): void {
    if (this.ended) return;
    this.ended = true;
    this.context.runtime.timers.clear(this);
    const { cleanups = [] } = this;
    this.cleanups = undefined;
    for (let index = cleanups.length - 1; index >= 0; index--) cleanups[index]?.();
  }

  /** Runs `cleanup` when the attempt ends, however it does. */
  defer(cleanup: () => void): void {
    if (this.ended) cleanup();
    else if (this.cleanups) this.cleanups.push(cleanup);
    else this.cleanups = [cleanup];
  }

  /** Calls back after a while, unless the attempt has ended by then. */
  after(delayMs: number, callback: () => void): void {
    const timer = this.context.runtime.clock.after(delayMs, callback);
    this.defer(() => timer.cancel());
  }

  /** Pauses the deadline during the director's own work, such as loading a driver. Rejects if cancelled meanwhile. */
  async pauseDeadlineFor<Value>(work: Promise<Value>): Promise<Value> {
    const { clock, timers } = this.context.runtime;
    const [pausedAt, hadDeadline] = [clock.now(), this.isSet];
    timers.clear(this);
    const value = await work;
    if (this.ended) throw localFailure('the check was cancelled');
    const pausedMs = clock.now() - pausedAt;
    this.startedAt += pausedMs;
    if (hadDeadline) this.setDeadline(this.deadline + pausedMs);
    return value;
  }

  /** Runs a part of the check under a deadline of its own, which replaces this attempt's. */
  delegate(prober: Prober, timeoutMs: number, onProbeResult: OnProbeResult): void {
    if (this.ended) return;
    this.context.runtime.timers.clear(this);
    const part = new Attempt(this.context, timeoutMs, onProbeResult);
    this.defer(() => part.cancel());
    part.start(prober);
  }

  /** Text from the server, made safe for a reason and without the check's secrets. */
  quote(text: string): string {
    return quote(text, this.secrets());
  }

  fire(now: number): void {
    // Time for which the director was stalled does not count against the server.
    const lostMs = this.context.runtime.timers.stalledMs - this.stalledBefore;
    if (lostMs > 0 && this.extensions++ < MOST_EXTENSIONS) {
      this.setDeadline(Math.min(Math.max(this.deadline + lostMs, now + TICK_MS), now + this.timeoutMs));
    } else {
      const needsCleanup = !this.settled && this.onTimeout?.();
      const result = fail(`timed out after ${formatDuration(this.timeoutMs)} waiting for ${this.awaiting}`);
      if (!needsCleanup) return this.finish(result);
      this.deadline = Infinity;
      this.setResult(result);
    }
  }

  private setDeadline(at: number): void {
    const { timers } = this.context.runtime;
    this.stalledBefore = timers.stalledMs;
    this.deadline = at;
    timers.set(this, at);
  }

  private secrets(): string[] {
    const { probe } = this.context.check.spec;
    const asking = probe.kind === 'combined' ? probe.negotiate : probe;
    return 'password' in asking ? [asking.password, asking.secret] : [];
  }
}
