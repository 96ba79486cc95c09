import type { Check, CheckResult, CheckRunner } from '../model/check.js';
import type { Subscription } from '../util/log.js';
import { plural } from '../util/text.js';
import { isCostly } from './concurrency-limit.js';
import { IdleWatch } from './idle.js';
import { Pacer } from './pacer.js';
import { Session } from './session.js';
import { Tools, type RunnerParts } from './tools.js';
import { inconclusive } from './verdict.js';
import { PeriodicWatch, resultOf, type OnResult, type Watch } from './watch.js';

/** Multiples of this fill the range from 0 to 1 evenly, however many there are. */
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;
const MOST_SHARING_A_PHASE = 16;
/** So many checks have a phase each. Sharing then grows gradually, so that the load stays even. */
const UNSHARED_PHASES = 256;
const CHECKS_PER_EXTRA_SHARER = 32;
const WARN_EVERY_MS = 30_000;
const MOST_CAUSES_AT_ONCE = 10;
const CLOSED = resultOf(inconclusive('the checks were stopped'), 0);

export function createCheckRunner(parts: RunnerParts): CheckRunner {
  return new Runner(new Tools(parts));
}

class Runner implements CheckRunner {
  private readonly running = new Set<Subscription>();
  private readonly pacer: Pacer;
  private readonly troubles = new Map<string, { warnedAt: number; since: number }>();
  private phase = Math.random();
  private sharingPhase = 0;
  private closing: Promise<void> | undefined;

  constructor(private readonly tools: Tools) {
    this.pacer = new Pacer(tools.clock, tools.parts.log);
  }

  watch(check: Check, onResult: OnResult): Subscription {
    if (this.closing) return { stop: () => undefined };
    const { probe } = check.spec;
    const report: OnResult = (result) => {
      this.pacer.finished(watch);
      if (result.outcome === 'inconclusive') this.warn(result.reason);
      onResult(result);
    };
    const watch: Watch =
      probe.kind === 'idle'
        ? new IdleWatch(check, probe, this.tools, report)
        : new PeriodicWatch(new Session(check, this.tools), this.pacer, this.nextPhase(), report);
    this.running.add(watch);
    this.pacer.addFirst(watch, isCostly(probe));
    return {
      stop: () => {
        this.pacer.remove(watch);
        if (this.running.delete(watch)) watch.stop();
      },
    };
  }

  once(check: Check): Promise<CheckResult> {
    if (this.closing) return Promise.resolve(CLOSED);
    return new Promise((resolve) => {
      const session = new Session(check, this.tools, { brief: true });
      const end = (result: CheckResult): void => {
        this.running.delete(run);
        session.close();
        resolve(result);
      };
      const run = { stop: () => end(CLOSED) };
      this.running.add(run);
      session.ask((verdict, durationMs) => end(resultOf(verdict, durationMs)));
    });
  }

  close(): Promise<void> {
    for (const each of this.running) each.stop();
    this.running.clear();
    this.pacer.close();
    return (this.closing ??= this.tools.close());
  }

  /** Checks that were made together lie together in memory, so a large config runs them together, which costs less. */
  private nextPhase(): number {
    const sharers = (this.running.size - UNSHARED_PHASES) / CHECKS_PER_EXTRA_SHARER;
    if (++this.sharingPhase >= Math.min(sharers, MOST_SHARING_A_PHASE)) {
      this.sharingPhase = 0;
      this.phase = (this.phase + GOLDEN_RATIO) % 1;
    }
    return this.phase;
  }

  /** Such results change no server's state, so nothing else would show them. */
  private warn(cause: string): void {
    const now = this.tools.clock.now();
    const known = this.troubles.get(cause);
    if (known && now - known.warnedAt < WARN_EVERY_MS) return void known.since++;
    for (const [other, { warnedAt }] of this.troubles) {
      if (now - warnedAt >= WARN_EVERY_MS) this.troubles.delete(other);
    }
    if (this.troubles.size >= MOST_CAUSES_AT_ONCE) return;
    this.troubles.set(cause, { warnedAt: now, since: 0 });
    const count = plural(1 + (known?.since ?? 0), 'check');
    this.tools.parts.log.warn(`${cause}; ${count} not counted, and the servers keep their state`);
  }
}
