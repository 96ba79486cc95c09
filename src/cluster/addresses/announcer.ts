import { forwardsIpv6, Neighbours, watchClaims } from '../../linux/neighbours.js';
import type { NetworkLink } from '../../linux/rtnetlink.js';
import { familyOf } from '../../model/address.js';
import { sleep, type Clock, type Timer } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import type { FloatingAddress } from '../public/floating-address.js';

const PROBES = 2;
const PROBE_EVERY_MS = 250;

/** Sends the series of gratuitous ARP or neighbour advertisements, one series at a time for each address. */
export class NeighbourAnnouncer {
  private readonly neighbours = new Neighbours();
  private readonly series = new Map<string, Timer>();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Sends `count`, the first at once. With `repeatAfterMs`, one more follows that long after the last. */
  begin(wanted: FloatingAddress, link: NetworkLink, count: number, repeatAfterMs?: number): void {
    const { address, announceEveryMs } = wanted;
    const { index, mac, name } = link;
    if (count === 0 || !mac) return;
    this.end(address);
    try {
      this.neighbours.announce(address, { index, mac }, familyOf(address) === 6 && forwardsIpv6(name));
    } catch (error) {
      if (count === 1) this.log.warn(`cannot announce ${address} on ${name}: ${errorMessage(error)}`);
    }
    if (count > 1) {
      this.series.set(
        address,
        this.clock.after(announceEveryMs, () => this.begin(wanted, link, count - 1, repeatAfterMs)),
      );
    } else if (repeatAfterMs !== undefined) {
      this.series.set(
        address,
        this.clock.after(repeatAfterMs, () => this.begin(wanted, link, 1)),
      );
    }
  }

  end(address: string): void {
    this.series.get(address)?.cancel();
    this.series.delete(address);
  }

  /** The MAC address of another machine that answers for an IPv4 address, if one does. */
  async findOwner(address: string, { index, mac }: NetworkLink): Promise<string | undefined> {
    if (!mac) return undefined;
    let owner: string | undefined;
    const watch = watchClaims(address, { index, mac }, (found) => (owner = found));
    try {
      for (let probe = 0; probe < PROBES && owner === undefined; probe++) {
        this.neighbours.probe(address, { index, mac });
        await sleep(this.clock, PROBE_EVERY_MS);
      }
    } finally {
      watch.stop();
    }
    return owner;
  }

  close(): void {
    for (const address of this.series.keys()) this.end(address);
    this.neighbours.close();
  }
}
