import type { Check, CheckedWeight, CheckResult, CheckRunner } from '../model/check.js';
import type { CheckStatus, Health } from '../model/status.js';
import { LARGEST_WEIGHT } from '../model/table.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Subscription } from '../util/log.js';
import { CheckKeys } from './bind-check.js';

/** Inconclusive results are reported once they have lasted for the longer of these two. */
const INCONCLUSIVE_GRACE_MS = 30_000;
const INCONCLUSIVE_GRACE_INTERVALS = 3;

/** What one check's results add up to. It belongs to the check, not to any service. */
export class CheckHealth implements CheckStatus {
  verdict: CheckStatus['verdict'] = 'unknown';
  last: CheckResult | undefined;
  lastAt: number | undefined;
  lastFailure: string | undefined;
  inconclusiveSince: number | undefined;
  /** From the last pass. */
  weight: CheckedWeight | undefined;
  passes = 0;
  failures = 0;
  timesUp = 0;
  timesDown = 0;
  failuresInRow = 0;
  private passesInRow = 0;

  constructor(readonly check: Check) {}

  get name(): string {
    return this.check.spec.name;
  }

  record(result: CheckResult, wallTime: number): void {
    const { rise, fall } = this.check.spec;
    this.last = result;
    this.lastAt = wallTime;
    if (result.outcome === 'pass') {
      this.weight = result.weight;
      this.passes++;
      this.passesInRow++;
      this.failuresInRow = 0;
      // `rise` is for a server that has failed. A new one need not wait.
      if (this.verdict !== 'up' && (this.passesInRow >= rise || this.failures === 0)) {
        this.verdict = 'up';
        this.timesUp++;
      }
    } else if (result.outcome === 'fail') {
      this.failures++;
      this.failuresInRow++;
      this.passesInRow = 0;
      this.lastFailure = result.reason;
      if (this.verdict !== 'down' && this.failuresInRow >= fall) {
        this.verdict = 'down';
        this.timesDown++;
      }
    }
  }
}

export function combinedHealth(checks: readonly CheckHealth[]): Health {
  const has = (verdict: CheckHealth['verdict']): boolean => checks.some((check) => check.verdict === verdict);
  if (has('down')) return has('up') ? 'partially up' : 'down';
  return has('unknown') ? 'unknown' : 'up';
}

/** The weight that a server's checks give it, or undefined if none gives one. The changes of several add up. */
export function checkedWeightOf(checks: readonly CheckHealth[], configured: number): number | undefined {
  let total: number | undefined;
  for (const { weight } of checks)
    if (weight) total = (total ?? configured) + weight.value - (weight.isRelative ? 0 : configured);
  return total === undefined ? undefined : Math.min(Math.max(total, 0), LARGEST_WEIGHT);
}

export interface HealthChange {
  readonly result: CheckResult;
  readonly failuresBefore: number;
  /** Set if the result changed the verdict. */
  readonly verdict: 'up' | 'down' | undefined;
  /** The verdict, the reason given for it, or the weight is new. */
  readonly changesStatus: boolean;
}

export interface HealthListener {
  checked(health: CheckHealth, change: HealthChange): void;
}

class SharedCheck extends CheckHealth {
  listeners: readonly HealthListener[] = [];
  subscription: Subscription | undefined;
  /** It was restarted, and has had no result since. */
  isRestarting = false;
  /** Set from an inconclusive result until the next pass or failure. */
  inconclusiveTimer: Timer | undefined;

  constructor(
    check: Check,
    readonly key: string,
  ) {
    super(check);
  }
}

/** Runs each distinct check once, for as long as any server needs it. */
export class SharedChecks {
  private readonly keys = new CheckKeys();
  private readonly running = new Map<string, SharedCheck>();
  private readonly awaitingResult = new Set<SharedCheck>();
  private readonly unused = new Set<SharedCheck>();

  constructor(
    private readonly runner: CheckRunner,
    private readonly clock: Clock,
    private readonly onAllHaveResults: () => void,
  ) {}

  /** Whether every check has given at least one result. */
  get allHaveResults(): boolean {
    return this.awaitingResult.size === 0;
  }

  /** Moves a listener from the checks it had to the ones it needs now. */
  resubscribe(
    listener: HealthListener,
    had: readonly CheckHealth[],
    needs: readonly Check[],
  ): readonly CheckHealth[] {
    const has = needs.map((check) => this.find(check));
    if (has.length === had.length && has.every((shared, index) => shared === had[index])) return had;
    for (const shared of had as readonly SharedCheck[]) {
      shared.listeners = shared.listeners.filter((other) => other !== listener);
      if (shared.listeners.length === 0) this.unused.add(shared);
    }
    for (const shared of new Set(has)) shared.listeners = shared.listeners.concat(listener);
    return has;
  }

  /** Breaks off a check that is under way, and runs it now. Services that share it and ask together cause one run. */
  restart(health: CheckHealth): void {
    const shared = health as SharedCheck;
    if (shared.isRestarting) return;
    shared.isRestarting = true;
    shared.subscription?.stop();
    this.start(shared);
  }

  /** Stops the checks that nobody listens to. Separate, so that a server can move between services. */
  stopUnused(): void {
    for (const shared of this.unused) {
      if (shared.listeners.length > 0) continue;
      shared.subscription?.stop();
      shared.inconclusiveTimer?.cancel();
      this.running.delete(shared.key);
      this.awaitingResult.delete(shared);
    }
    this.unused.clear();
  }

  private find(check: Check): SharedCheck {
    const key = this.keys.keyOf(check);
    const known = this.running.get(key);
    if (known) return known;
    const shared = new SharedCheck(check, key);
    this.running.set(key, shared);
    this.awaitingResult.add(shared);
    this.start(shared);
    return shared;
  }

  private start(shared: SharedCheck): void {
    shared.subscription = this.runner.schedule(shared.check, (result) => this.record(shared, result));
  }

  private record(shared: SharedCheck, result: CheckResult): void {
    const { verdict: verdictBefore, failuresInRow: failuresBefore, lastFailure, last, weight } = shared;
    shared.isRestarting = false;
    shared.record(result, this.clock.wallTime());
    this.timeInconclusive(shared, result);
    const verdict =
      shared.verdict === verdictBefore || shared.verdict === 'unknown' ? undefined : shared.verdict;
    const changesStatus =
      verdict !== undefined ||
      shared.weight?.value !== weight?.value ||
      (shared.verdict !== 'up' && shared.lastFailure !== lastFailure);
    for (const listener of shared.listeners)
      listener.checked(shared, { result, failuresBefore, verdict, changesStatus });
    if (!last && this.awaitingResult.delete(shared) && this.allHaveResults) this.onAllHaveResults();
  }

  private timeInconclusive(shared: SharedCheck, { outcome }: CheckResult): void {
    if (outcome !== 'inconclusive') {
      shared.inconclusiveTimer?.cancel();
      shared.inconclusiveTimer = shared.inconclusiveSince = undefined;
    } else if (!shared.inconclusiveTimer) {
      const since = shared.lastAt;
      const graceMs = Math.max(
        INCONCLUSIVE_GRACE_MS,
        INCONCLUSIVE_GRACE_INTERVALS * shared.check.spec.intervalMs,
      );
      shared.inconclusiveTimer = this.clock.after(graceMs, () => (shared.inconclusiveSince = since));
    }
  }
}
