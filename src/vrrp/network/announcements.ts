import { forwardsIpv6, Neighbours } from '../../linux/neighbours.js';
import { familyOf, type Family } from '../../model/address.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import type { VirtualAddress } from '../public/config.js';
import type { LinkTable } from './link-table.js';

/** So few that no advert is late because hundreds of instances take over at once. */
const MOST_AT_ONCE = 16;

interface Waiting {
  readonly owner: object;
  readonly address: VirtualAddress;
  left: number;
}

/** Sends gratuitous ARP and neighbour advertisements. Each address has its first turn before any has its second. */
export class AnnouncementQueue {
  gapMs: Readonly<Record<Family, number>> = { 4: 0, 6: 0 };
  private readonly neighbours = new Neighbours();
  private readonly waiting = new Map<string, Waiting>();
  private readonly nextAt = { 4: 0, 6: 0 };
  private timer: Timer | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly table: () => LinkTable,
  ) {}

  add(owner: object, addresses: readonly VirtualAddress[], count: number): void {
    for (const address of count > 0 ? addresses : [])
      this.waiting.set(`${address.address} ${address.link}`, { owner, address, left: count });
    this.timer ??= this.clock.after(0, () => this.sendSome());
  }

  cancel(owner: object): void {
    for (const [key, waiting] of this.waiting) if (waiting.owner === owner) this.waiting.delete(key);
  }

  close(): void {
    this.timer?.cancel();
    this.neighbours.close();
  }

  private sendSome(): void {
    const now = this.clock.now();
    let [sent, wakeAt] = [0, Infinity];
    // An entry that is put back goes to the end, where this loop comes to it again.
    for (const [key, waiting] of this.waiting) {
      const family = familyOf(waiting.address.address);
      if (now < this.nextAt[family] || sent === MOST_AT_ONCE) {
        wakeAt = Math.min(wakeAt, this.nextAt[family]);
        continue;
      }
      this.send(waiting.address);
      sent++;
      this.nextAt[family] = now + this.gapMs[family];
      this.waiting.delete(key);
      if (--waiting.left > 0) this.waiting.set(key, waiting);
    }
    this.timer = wakeAt === Infinity ? undefined : this.clock.after(wakeAt - now, () => this.sendSome());
  }

  private send({ address, link: name }: VirtualAddress): void {
    const { index = 0, mac, up } = this.table().link(name) ?? {};
    try {
      if (mac && up)
        this.neighbours.announce(address, { index, mac }, familyOf(address) === 6 && forwardsIpv6(name));
    } catch (error) {
      this.log.warn(`cannot announce ${address} on ${name}: ${errorMessage(error)}`);
    }
  }
}
