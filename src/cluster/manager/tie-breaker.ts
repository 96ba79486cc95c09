import type { EtcdLeases } from '../../model/pool.js';
import { sleep, type Clock } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { errorMessage, excerpt } from '../../util/text.js';

/** Long enough to outlast an election in etcd. */
const LEASE_SECONDS = 5;
const RENEW_EVERY_MS = 1000;
const TRY_EVERY_MS = 250;

export interface TieBreakerOptions {
  readonly key: string;
  readonly node: string;
  readonly etcd: EtcdLeases;
  readonly clock: Clock;
  readonly log: Log;
  /** The monotonic time until which this node surely holds the key. */
  readonly onHeld: (until: number) => void;
}

/** The third vote of a pair: a key in etcd that one node at a time holds under a lease. */
export class TieBreaker {
  private campaign: AbortController | undefined;
  private ended: Promise<void> = Promise.resolve();

  constructor(private readonly options: TieBreakerOptions) {}

  /** Competes for the key after a delay, and keeps it. Without a delay, releases it. */
  seek(delayMs: number | undefined): void {
    if ((delayMs !== undefined) === (this.campaign !== undefined)) return;
    this.campaign?.abort();
    this.campaign = undefined;
    // This node must stop counting the vote before etcd lets the other node have it.
    if (delayMs === undefined) return this.options.onHeld(-Infinity);
    const { signal } = (this.campaign = new AbortController());
    const due = sleep(this.options.clock, delayMs, signal);
    this.ended = Promise.all([this.ended, due]).then(() => this.runCampaign(delayMs > 0, signal));
  }

  async close(): Promise<void> {
    this.seek(undefined);
    await Promise.race([this.ended, sleep(this.options.clock, 2 * RENEW_EVERY_MS)]);
    this.options.etcd.close();
  }

  /**
   * An etcd that has been emptied or restored has forgotten the key, but its holder counts it until the lease would
   * have ended. So if the other node may hold the key, this one lets a whole lease pass after each new grant, in which
   * the holder also gets the key back.
   */
  private async runCampaign(goesSecond: boolean, signal: AbortSignal): Promise<void> {
    const { key, node, etcd, clock, log, onHeld } = this.options;
    const startedAt = clock.now();
    let lease: number | undefined;
    // Who may hold the key, as far as this node knows.
    let holder: 'this node' | 'other node' | undefined;
    let claimsFrom = -Infinity;
    let lastLogged: string | undefined;
    const logChange = (level: 'info' | 'warn', message: string): void => {
      if (message !== lastLogged && !signal.aborted) log[level](message);
      lastLogged = message;
    };
    while (!signal.aborted) {
      let held = false;
      try {
        // etcd starts the lease after this moment, so an expiry that is counted from here is never too late.
        const askedAt = clock.now();
        const { id, ttlMs } =
          lease === undefined
            ? await etcd.grantLease(LEASE_SECONDS)
            : { id: lease, ttlMs: await etcd.keepAlive(lease) };
        if (lease === undefined && holder === 'other node') claimsFrom = clock.now() + ttlMs;
        lease = ttlMs > 0 ? id : undefined;
        if (lease === undefined) {
          logChange('warn', `etcd no longer has this node's lease for the tie-breaker ${key}`);
          continue;
        }
        if (clock.now() < claimsFrom) {
          logChange(
            'info',
            `waiting for one lease, as the other node may still count the tie-breaker ${key}`,
          );
        } else {
          const found = await etcd.createIfAbsent(key, node, id);
          held = found.lease === id;
          holder = held ? 'this node' : 'other node';
          if (!signal.aborted) onHeld(held ? askedAt + ttlMs : -Infinity);
          logChange(
            held ? 'info' : 'warn',
            `${held ? 'this node' : excerpt(found.value)} holds the tie-breaker ${key}`,
          );
        }
      } catch (error) {
        // The node that goes first may have taken the key meanwhile. A short failure must not cost a whole lease.
        if (goesSecond && clock.now() - startedAt > LEASE_SECONDS * 1000) holder ??= 'other node';
        logChange('warn', `cannot reach the tie-breaker: ${errorMessage(error)}`);
      }
      await sleep(clock, held ? RENEW_EVERY_MS : TRY_EVERY_MS, signal);
    }
    // If this fails, the lease runs out by itself.
    if (lease !== undefined) await etcd.revokeLease(lease).catch(() => undefined);
  }
}
