import type { Advert, Drop } from './advert.js';
import type { VrrpInstance } from './public/config.js';
import {
  DROP_CAUSES,
  type DropCause,
  type DroppedSender,
  type InstanceCounters,
  type InstanceStatus,
} from './public/status.js';

const MOST_SENDERS = 8;
const MOST_NAMED_ADDRESSES = 5;
/** A master at the shortest interval sends 100. */
const MOST_ADVERTS_A_SECOND = 250;
const FLOOD: Drop = { cause: 'flood', reason: `more than ${MOST_ADVERTS_A_SECOND} adverts come in a second` };
const ANOTHER_ROUTER: Drop = {
  cause: 'addresses',
  reason: "they name none of this instance's addresses, so another virtual router seems to have the same ID",
};
/** A remark about a sender stands for this long after its last advert, or for three intervals if those are longer. */
const SHORTEST_MEMORY_MS = 5000;

type Standing = Pick<InstanceStatus, 'master' | 'priority'>;

interface Remark<Value> {
  readonly value: Value;
  readonly until: number;
}

/** Counts the adverts of one instance, and remembers which senders do not agree with it. Pure. */
export class PeerWatch {
  readonly counters: InstanceCounters = {
    sent: 0,
    received: 0,
    becameMaster: 0,
    releasedMaster: 0,
    priorityZeroSent: 0,
    priorityZeroReceived: 0,
    otherAddresses: 0,
    dropped: Object.fromEntries(DROP_CAUSES.map((cause) => [cause, 0])) as Record<DropCause, number>,
  };
  private readonly drops = new Map<string, Remark<DroppedSender>>();
  private otherAddresses: Remark<Advert> | undefined;
  private rival:
    Remark<{ readonly sender: string; readonly since: number; readonly last: number }> | undefined;
  private second = { endsAt: -Infinity, adverts: 0 };

  constructor(public instance: VrrpInstance) {}

  /**
   * Why a sound advert is dropped all the same. Those of the master never are, nor those that outrank this node, so a
   * flood causes no takeover.
   */
  whyUnwanted(advert: Advert, { master, priority }: Standing, now: number): Drop | undefined {
    const isFromMaster = advert.sender === master?.address;
    if (!isFromMaster && this.isOfAnotherRouter(advert)) return ANOTHER_ROUTER;
    if (now >= this.second.endsAt) this.second = { endsAt: now + 1000, adverts: 0 };
    const isExcess = ++this.second.adverts > MOST_ADVERTS_A_SECOND;
    return isExcess && !isFromMaster && advert.priority < priority ? FLOOD : undefined;
  }

  /** `isPeer` is asked once for each sender and cause. True if those are new. */
  noteDrop(sender: string, { cause, reason }: Drop, isPeer: () => boolean, now: number): boolean {
    this.counters.dropped[cause]++;
    const known = current(this.drops.get(sender), now);
    if (!known && !this.makeRoom(now)) return false;
    const same = known?.cause === cause ? known : undefined;
    const value = { sender, cause, reason, count: (known?.count ?? 0) + 1, isPeer: same?.isPeer ?? isPeer() };
    this.drops.set(sender, this.remark(value, now));
    return !known;
  }

  /** `isStillMaster` says that this node is master, and stays so in spite of the advert. */
  noteAdvert(advert: Advert, isStillMaster: boolean, now: number): void {
    const { sender, priority, otherAddresses } = advert;
    this.counters.received++;
    if (priority === 0) this.counters.priorityZeroReceived++;
    if (this.drops.get(sender)?.value.cause !== 'flood') this.drops.delete(sender);
    if (otherAddresses) this.counters.otherAddresses++;
    if (otherAddresses) this.otherAddresses = this.remark(advert, now);
    else if (this.otherAddresses?.value.sender === sender) this.otherAddresses = undefined;
    if (!isStillMaster || priority === 0) return void (this.rival = undefined);
    const known =
      this.rival && now - this.rival.value.last < this.masterDownMs ? this.rival.value : undefined;
    this.rival = this.remark({ sender, since: known?.sender === sender ? known.since : now, last: now }, now);
  }

  droppedSenders(now: number): DroppedSender[] {
    return [...this.drops.values()].flatMap((remark) => current(remark, now) ?? []);
  }

  warnings(now: number): string[] {
    const [advert, rival] = [current(this.otherAddresses, now), current(this.rival, now)];
    const warnings = advert ? [this.describeAddresses(advert)] : [];
    if (rival && rival.last - rival.since >= this.masterDownMs && now - rival.last < this.masterDownMs)
      warnings.push(`${rival.sender} is master too: it does not get this node's adverts, or drops them`);
    return warnings;
  }

  private get masterDownMs(): number {
    return this.instance.downAdverts * this.instance.intervalMs;
  }

  /** Two pairs on one link often have the same ID, copied from one tutorial. To follow the other would be an outage. */
  private isOfAnotherRouter({ sender, otherAddresses }: Advert): boolean {
    const { addresses, delivery } = this.instance;
    if (!otherAddresses || (delivery.kind === 'unicast' && delivery.peers.includes(sender))) return false;
    const theirs = new Set(otherAddresses);
    return !addresses.some(({ address }) => theirs.has(address));
  }

  private describeAddresses({ sender, otherAddresses: theirs = [] }: Advert): string {
    const ours = this.instance.addresses.map(({ address }) => address);
    const only = (these: readonly string[], those: readonly string[], who: string): string[] => {
      const extra = these.filter((address) => !those.includes(address));
      const more = extra.length > MOST_NAMED_ADDRESSES ? ' and more' : '';
      return extra.length === 0
        ? []
        : [`only ${who} has ${extra.slice(0, MOST_NAMED_ADDRESSES).join(', ')}${more}`];
    };
    const differences = [...only(ours, theirs, 'this node'), ...only(theirs, ours, sender)];
    return `${sender} advertises other addresses: ${differences.join('; ') || 'one is repeated'}`;
  }

  private makeRoom(now: number): boolean {
    if (this.drops.size < MOST_SENDERS) return true;
    for (const [sender, { until }] of this.drops) if (now >= until) this.drops.delete(sender);
    return this.drops.size < MOST_SENDERS;
  }

  private remark<Value>(value: Value, now: number): Remark<Value> {
    return { value, until: now + Math.max(SHORTEST_MEMORY_MS, this.masterDownMs) };
  }
}

function current<Value>(remark: Remark<Value> | undefined, now: number): Value | undefined {
  return remark && now < remark.until ? remark.value : undefined;
}
