import type { Check, CheckResult, CheckRunner } from '../model/check.js';
import type { Subscription } from '../util/log.js';
import { plural } from '../util/text.js';
import { isCostly } from './concurrency-limit.js';
import { IdleCheck } from './idle.js';
import { Pacer } from './pacer.js';
import { CheckSession } from './session.js';
import { CheckRuntime, type CheckRunnerDependencies } from './runtime.js';
import { Suspensions } from './suspensions.js';
import { inconclusive } from './result.js';
import { PeriodicCheck, timedResult, type OnResult, type ScheduledCheck } from './periodic-check.js';

/** Multiples of this fill the range from 0 to 1 evenly, however many there are. */
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;
const MOST_SHARING_A_PHASE = 16;
/**
 * Up to this many checks each get a phase of their own. Beyond that, more and more share one, so that the load stays
 * even.
 */
const UNSHARED_PHASES = 256;
const CHECKS_PER_EXTRA_SHARER = 32;
const WARN_EVERY_MS = 30_000;
const MOST_CAUSES_AT_ONCE = 10;
const CLOSED = timedResult(inconclusive('the checks were stopped'), 0);

export function createCheckRunner(dependencies: CheckRunnerDependencies): CheckRunner {
  return new Runner(new CheckRuntime(dependencies));
}

class Runner implements CheckRunner {
  private readonly running = new Set<Subscription>();
  private readonly pacer: Pacer;
  private readonly recentWarnings = new Map<string, { warnedAt: number; since: number }>();
  private phase = Math.random();
  private sharingPhase = 0;
  private closing: Promise<void> | undefined;

  constructor(private readonly runtime: CheckRuntime) {
    this.pacer = new Pacer(runtime.clock, runtime.dependencies.log);
  }

  schedule(check: Check, onResult: OnResult): Subscription {
    const { onlyWith } = check.spec;
    if (!onlyWith || this.closing) return this.start(check, onResult);
    return this.runtime.shared(Suspensions).add(onlyWith, () => this.start(check, onResult), onResult);
  }

  private start(check: Check, onResult: OnResult): Subscription {
    if (this.closing) return { stop: () => undefined };
    const { probe } = check.spec;
    const report: OnResult = (result) => {
      this.pacer.finished(scheduled);
      if (result.outcome === 'inconclusive') this.warn(result.reason);
      onResult(result);
    };
    const scheduled: ScheduledCheck =
      probe.kind === 'idle'
        ? new IdleCheck(check, probe, this.runtime, report)
        : new PeriodicCheck(new CheckSession(check, this.runtime), this.pacer, this.nextPhase(), report);
    this.running.add(scheduled);
    this.pacer.addFirst(scheduled, isCostly(probe));
    return {
      stop: () => {
        this.pacer.remove(scheduled);
        if (this.running.delete(scheduled)) scheduled.stop();
      },
    };
  }

  once(check: Check): Promise<CheckResult> {
    if (this.closing) return Promise.resolve(CLOSED);
    return new Promise((resolve) => {
      const session = new CheckSession(check, this.runtime, { oneShot: true });
      const end = (result: CheckResult): void => {
        this.running.delete(run);
        session.close();
        resolve(result);
      };
      const run = { stop: () => end(CLOSED) };
      this.running.add(run);
      session.runOnce((result, durationMs) => end(timedResult(result, durationMs)));
    });
  }

  close(): Promise<void> {
    for (const each of this.running) each.stop();
    this.running.clear();
    this.pacer.close();
    return (this.closing ??= this.runtime.close());
  }

  /**
   * In a large config, checks that were created together share a phase. They are adjacent in memory, so running them
   * together costs less.
   */
  private nextPhase(): number {
    const sharers = (this.running.size - UNSHARED_PHASES) / CHECKS_PER_EXTRA_SHARER;
    if (++this.sharingPhase >= Math.min(sharers, MOST_SHARING_A_PHASE)) {
      this.sharingPhase = 0;
      this.phase = (this.phase + GOLDEN_RATIO) % 1;
    }
    return this.phase;
  }

  /** An inconclusive result changes no server's state, so only this warning shows it. */
  private warn(cause: string): void {
    const now = this.runtime.clock.now();
    const known = this.recentWarnings.get(cause);
    if (known && now - known.warnedAt < WARN_EVERY_MS) return void known.since++;
    for (const [other, { warnedAt }] of this.recentWarnings) {
      if (now - warnedAt >= WARN_EVERY_MS) this.recentWarnings.delete(other);
    }
    if (this.recentWarnings.size >= MOST_CAUSES_AT_ONCE) return;
    this.recentWarnings.set(cause, { warnedAt: now, since: 0 });
    const count = plural(1 + (known?.since ?? 0), 'check');
    this.runtime.dependencies.log.warn(`${cause}; ${count} not counted, and the servers keep their state`);
  }
}
