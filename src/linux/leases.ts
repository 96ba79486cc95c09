import { Rtnetlink, type NewAddress } from './rtnetlink.js';

/**
 * Up to the takeover, the kernel goes on forwarding for a killed daemon. Address lifetimes are in whole
 * seconds, and not exact.
 */
export function leaseSeconds(deadtimeMs: number): number {
  return Math.max(2, Math.floor(deadtimeMs / 1000));
}

/** The kernel may delete an address this much early. */
const EARLY_MS = 50;

/** Renews addresses. It runs on the thread that sends heartbeats or adverts, so they last exactly as long as those do. */
export class LeaseRenewer {
  private readonly leases = new Map<string, { readonly address: NewAddress; renewedAt: number }>();
  private kernel: Rtnetlink | undefined;

  keep(id: string, address: NewAddress, now: number): void {
    this.leases.set(id, { address, renewedAt: now });
  }

  forget(id: string): void {
    this.leases.delete(id);
  }

  /** Renews those that are at least `share` of their lifetime old, and returns all that have not run out. */
  renew(now: number, share: number): string[] {
    for (const [id, lease] of this.leases) {
      const lifetimeMs = (lease.address.validSeconds ?? Infinity) * 1000;
      const ageMs = now - lease.renewedAt;
      // After so long a pause, another node may have it.
      if (ageMs >= lifetimeMs - EARLY_MS) this.leases.delete(id);
      else if (ageMs >= Math.min(lifetimeMs * share, 1000)) this.extend(lease, now);
    }
    return [...this.leases.keys()];
  }

  /** Gives the addresses that have not run out one last lifetime, for a restart in place. */
  extendAll(now: number, validSeconds: number): void {
    this.renew(now, 1);
    for (const { address } of this.leases.values())
      this.extend({ address: { ...address, validSeconds }, renewedAt: now }, now);
    this.leases.clear();
  }

  close(): void {
    this.kernel?.close();
  }

  private extend(lease: { readonly address: NewAddress; renewedAt: number }, now: number): void {
    try {
      (this.kernel ??= new Rtnetlink()).addAddress(lease.address);
      lease.renewedAt = now;
    } catch {
      // Its link has gone. The agent watches links and addresses, and reports that.
    }
  }
}
