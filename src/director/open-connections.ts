import type { LiveServer } from '../model/dataplane.js';
import { mayCarryUdp, type ServiceId } from '../model/table.js';
import type { Connections } from './facts.js';

/** A connection that was being opened as the weight went to 0 needs a moment to show as active. */
const SETTLE_MS = 200;
/** The kernel brings a server's packet counters up to date every 2 seconds. */
const COUNTERS_LAG_MS = 2200;

/** Follows what a server that is out of the pool still has open. */
export class OpenConnections implements Connections {
  established = 0;
  open = 0;
  idle = false;
  private quiescedAt: number | undefined;
  private packets: number | undefined;
  private packetsChangedAt = -Infinity;

  /** `wasPooled` says that it has only just left, so its counters have yet to show its last packets. */
  constructor(private readonly wasPooled: boolean) {}

  /** Notes a read-back. `clientsMove` says that the kernel moves persistent clients off a weight of 0. */
  observe(live: LiveServer | undefined, id: ServiceId, clientsMove: boolean, now: number): void {
    const { activeConnections = 0, inactiveConnections = 0, persistentClients = 0, traffic } = live ?? {};
    // UDP flows only ever count as inactive.
    const flows = mayCarryUdp(id) ? inactiveConnections : 0;
    this.established = activeConnections;
    this.open = activeConnections + flows + (clientsMove ? 0 : persistentClients);
    this.quiescedAt = live?.weight === 0 ? (this.quiescedAt ?? now) : undefined;

    // A client that has closed only its own half counts as inactive, but keeps acknowledging what it receives.
    const packets = traffic?.packetsIn ?? 0;
    if (this.packets === undefined ? this.wasPooled : packets !== this.packets) this.packetsChangedAt = now;
    this.packets = packets;
    const transfers = inactiveConnections > 0 && now - this.packetsChangedAt < COUNTERS_LAG_MS;
    const settled = this.quiescedAt !== undefined && now - this.quiescedAt >= SETTLE_MS;
    this.idle = settled && this.open === 0 && !transfers;
  }
}
