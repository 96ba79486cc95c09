import type { Check } from '../model/check.js';
import { formatDuration } from '../util/duration.js';
import type { Target } from './target.js';
import { Alarm, TICK_MS } from './timeline.js';
import type { Tools } from './tools.js';
import { fail, quote, trouble, verdictOfError, type Verdict } from './verdict.js';

/** One check of one server. */
export interface Site {
  readonly check: Check;
  readonly target: Target;
  readonly tools: Tools;
  /** It runs one time, as in `ballast probe`. */
  readonly isBrief: boolean;
}

/** Asks one server one thing, time after time. Its runs never overlap. */
export interface Prober {
  /** Ends the attempt in time, or leaves that to its deadline. It may throw. */
  run(attempt: Attempt): void;
  /** Releases what it keeps between runs. */
  close?(): void;
}

/** A director that is always short of time must still come to a verdict on a hung server. */
const MOST_EXTENSIONS = 2;
const GOODBYE_MS = 250;

export type OnVerdict = (verdict: Verdict, durationMs: number) => void;

/** One run of a check: its deadline, its single verdict, and what must be released after it. */
export class Attempt extends Alarm {
  ended = false;
  /** Completes "timed out waiting for". */
  awaiting = 'a connection';
  /** Runs at the deadline. If it returns true, the failure is settled, and it has a moment to clean up on the server. */
  onTimeout: (() => boolean) | undefined;
  private startedAt: number;
  private deadline = Infinity;
  private stalledBefore = 0;
  private extensions = 0;
  private cleanups: (() => void)[] | undefined;
  private settled: { verdict: Verdict; durationMs: number } | undefined;

  /** A `timeoutMs` of 0 is no deadline. */
  constructor(
    readonly site: Site,
    readonly timeoutMs: number,
    private readonly onVerdict: OnVerdict,
  ) {
    super();
    this.startedAt = site.tools.clock.now();
    if (timeoutMs > 0) this.setDeadline(this.startedAt + timeoutMs);
  }

  get elapsedMs(): number {
    return this.site.tools.clock.now() - this.startedAt;
  }

  start(prober: Prober): void {
    try {
      prober.run(this);
    } catch (error) {
      this.abort(error);
    }
  }

  finish(verdict: Verdict): void {
    if (this.ended) return;
    const durationMs = this.settled?.durationMs ?? this.elapsedMs;
    this.cancel();
    this.onVerdict(this.settled?.verdict ?? verdict, durationMs);
  }

  abort(error: unknown): void {
    if (!this.ended) this.finish(this.verdictOf(error));
  }

  verdictOf(error: unknown): Verdict {
    return verdictOfError(error, this.secrets());
  }

  follow(verdict: Promise<Verdict>): void {
    verdict.then(
      (found) => this.finish(found),
      (error) => this.abort(error),
    );
  }

  /** Fixes the verdict, and leaves a moment to say goodbye, so that the server logs no broken session. */
  settle(verdict: Verdict): Verdict {
    if (this.ended || this.settled) return verdict;
    const now = this.site.tools.clock.now();
    this.settled = { verdict, durationMs: now - this.startedAt };
    this.setDeadline(Math.min(this.deadline, now + GOODBYE_MS));
    return verdict;
  }

  /** Ends it with no verdict. */
  cancel(): void {
    if (this.ended) return;
    this.ended = true;
    this.site.tools.timeline.clear(this);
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
    const timer = this.site.tools.clock.after(delayMs, callback);
    this.defer(() => timer.cancel());
  }

  /** Stops the clock while the director itself is slow, as when it loads a driver. Rejects if cancelled meanwhile. */
  async excuse<Value>(work: Promise<Value>): Promise<Value> {
    const { clock, timeline } = this.site.tools;
    const [pausedAt, hadDeadline] = [clock.now(), this.isSet];
    timeline.clear(this);
    const value = await work;
    if (this.ended) throw trouble('the check was cancelled');
    const pausedMs = clock.now() - pausedAt;
    this.startedAt += pausedMs;
    if (hadDeadline) this.setDeadline(this.deadline + pausedMs);
    return value;
  }

  /** Runs a part of the check under a deadline of its own, which replaces this attempt's. */
  delegate(prober: Prober, timeoutMs: number, onVerdict: OnVerdict): void {
    if (this.ended) return;
    this.site.tools.timeline.clear(this);
    const part = new Attempt(this.site, timeoutMs, onVerdict);
    this.defer(() => part.cancel());
    part.start(prober);
  }

  /** A server's words, without the check's secrets. */
  quote(text: string): string {
    return quote(text, this.secrets());
  }

  ring(now: number): void {
    // The server is not to blame for the time in which nobody was listening.
    const lostMs = this.site.tools.timeline.stalledMs - this.stalledBefore;
    if (lostMs > 0 && this.extensions++ < MOST_EXTENSIONS) {
      this.setDeadline(Math.min(Math.max(this.deadline + lostMs, now + TICK_MS), now + this.timeoutMs));
    } else {
      const needsMoment = !this.settled && this.onTimeout?.();
      const verdict = fail(`timed out after ${formatDuration(this.timeoutMs)} waiting for ${this.awaiting}`);
      if (!needsMoment) return this.finish(verdict);
      this.deadline = Infinity;
      this.settle(verdict);
    }
  }

  private setDeadline(at: number): void {
    const { timeline } = this.site.tools;
    this.stalledBefore = timeline.stalledMs;
    this.deadline = at;
    timeline.set(this, at);
  }

  private secrets(): string[] {
    const { probe } = this.site.check.spec;
    const asking = probe.kind === 'combined' ? probe.negotiate : probe;
    return 'password' in asking ? [asking.password, asking.secret] : [];
  }
}
