// Before a director draws traffic, its table should hold every server that is up. A hashing scheduler otherwise sends
// the connections that move to it to other servers than the director that had them, and those reset them.
import type { Clock, Timer } from '../util/clock.js';
import type { Subscription } from '../util/log.js';
import type { CheckHealth, HealthChange, HealthListener, SharedChecks } from './health.js';

/** A server that does not answer must not keep the address away for longer. */
const LONGEST_ROUND_MS = 5000;
/** Just after a link is back, a check can still fail for an ARP request that was sent up to a second earlier. */
const SECOND_TRY_AFTER_MS = 1000;

/** Waits until each of some checks has either failed or has its server up, and then calls `onDone`. */
export class CheckRound implements HealthListener, Subscription {
  private readonly subscribed: readonly CheckHealth[];
  private readonly awaited: Set<CheckHealth>;
  /** Those that have failed their first try. Undefined if a failure is final. */
  private failedOnce: Set<CheckHealth> | undefined;
  private readonly timers: Timer[];

  /** With `restart`, the checks run at once. One that is under way may have begun while the link was down. */
  constructor(
    private readonly sharedChecks: SharedChecks,
    checks: readonly CheckHealth[],
    restart: boolean,
    clock: Clock,
    private readonly onDone: () => void,
  ) {
    this.subscribed = sharedChecks.resubscribe(
      this,
      [],
      checks.map(({ check }) => check),
    );
    this.awaited = new Set(this.subscribed);
    this.timers = [clock.after(this.awaited.size > 0 ? LONGEST_ROUND_MS : 0, () => this.finish())];
    if (!restart) return;
    this.failedOnce = new Set();
    for (const health of this.awaited) sharedChecks.restart(health);
    this.timers.push(clock.after(SECOND_TRY_AFTER_MS, () => this.tryAgain()));
  }

  checked(health: CheckHealth, { result }: HealthChange): void {
    const passed = result.outcome === 'pass';
    if (!passed && this.failedOnce) return void this.failedOnce.add(health);
    this.failedOnce?.delete(health);
    const isRising = passed && health.verdict !== 'up';
    if (!isRising && this.awaited.delete(health) && this.awaited.size === 0) this.finish();
  }

  stop(): void {
    for (const timer of this.timers) timer.cancel();
    this.sharedChecks.resubscribe(this, this.subscribed, []);
  }

  private tryAgain(): void {
    for (const health of this.failedOnce ?? []) this.sharedChecks.restart(health);
    this.failedOnce = undefined;
  }

  private finish(): void {
    this.stop();
    this.onDone();
  }
}
