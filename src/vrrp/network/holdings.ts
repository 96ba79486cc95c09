import { leaseSeconds, LeaseRenewer } from '../../linux/leases.js';
import type { NetworkEditor } from '../../linux/network-editor.js';
import { sharesPrefix, type NewAddress, type Rtnetlink } from '../../linux/rtnetlink.js';
import { familyOf } from '../../model/address.js';
import { formatPrefix } from '../../model/prefix.js';
import type { Clock } from '../../util/clock.js';
import { errorMessage } from '../../util/text.js';
import { allAddresses, type VirtualAddress, type VrrpInstance } from '../public/config.js';
import { setLinkSysctl } from './link-settings.js';
import type { LinkTable } from './link-table.js';

/** A lease is renewed once it has used up this much of its lifetime. */
const RENEW_AFTER_SHARE = 0.2;

/** One thing that a master has in the kernel. Both calls can be repeated, and throw if the kernel refuses. */
interface Item {
  readonly key: string;
  add(): void;
  remove(): void;
  /** Set for an address. */
  readonly address?: { readonly wanted: VirtualAddress; readonly leased: NewAddress };
}

interface Holding {
  readonly instance: VrrpInstance;
  readonly items: readonly Item[];
  failures: string[];
}

/**
 * The addresses, routes and rules of the instances that are master. An address has a lifetime of about the peer's wait
 * for adverts, so it goes by itself if the daemon is killed.
 */
export class Holdings {
  private readonly holdings = new Map<object, Holding>();
  private readonly owners = new Map<string, Set<object>>();
  private readonly leases = new LeaseRenewer();

  constructor(
    private readonly kernel: Rtnetlink,
    private readonly editor: NetworkEditor,
    private readonly clock: Clock,
    private readonly table: () => LinkTable,
  ) {}

  /** Whether the kernel has all of an instance's addresses, and they are not merely the machine's own. */
  finds(instance: VrrpInstance): boolean {
    const table = this.table();
    const addresses = allAddresses(instance).filter((address) => !table.isMachinesOwn(address, instance));
    return addresses.length > 0 && addresses.every((address) => table.find(address));
  }

  /** Also removes what an earlier daemon has left of an instance that does not hold. */
  set(owner: object, instance: VrrpInstance, holds: boolean): void {
    const items = this.itemsOf(instance);
    const former = this.holdings.get(owner)?.items ?? (holds ? [] : items);
    const kept = new Set(holds ? items.map(({ key }) => key) : []);
    const holding = { instance, items, failures: [] };
    if (holds) this.holdings.set(owner, holding);
    else this.holdings.delete(owner);
    for (const { key } of holds ? items : [])
      this.owners.set(key, (this.owners.get(key) ?? new Set()).add(owner));
    // A route that a reload has changed may clash with its former self, so removals come first.
    for (const item of former) if (!kept.has(item.key)) this.letGo(item, owner);
    if (holds) this.add(holding, items);
  }

  addressesOf(owner: object): VirtualAddress[] {
    const holding = this.holdings.get(owner);
    return holding ? allAddresses(holding.instance) : [];
  }

  failuresOf(owner: object): readonly string[] {
    return this.holdings.get(owner)?.failures ?? [];
  }

  renew(): void {
    this.leases.renew(this.clock.now(), RENEW_AFTER_SHARE);
  }

  /** Puts back what is missing from the kernel. Calls back for each owner that had lost addresses. */
  repair(onLoss: (owner: object, instance: VrrpInstance, addresses: readonly string[]) => void): void {
    const table = this.table();
    const leased = new Set(this.leases.renew(this.clock.now(), 1));
    for (const [owner, holding] of this.holdings) {
      const { instance, items, failures } = holding;
      const missing = items.flatMap(({ address }) =>
        address && !table.find(address.wanted) ? address.wanted : [],
      );
      const isWhole = missing.length === 0 && items.every(({ key, address }) => !address || leased.has(key));
      if (isWhole && failures.length === 0)
        this.add(
          holding,
          items.filter(({ address }) => !address),
        );
      else this.set(owner, instance, true);
      if (missing.length > 0 && failures.length === 0) onLoss(owner, instance, missing.map(formatPrefix));
    }
  }

  /** What is still held stays: for one more lifetime, or for good. */
  close(staysForGood: boolean): void {
    this.leases.renew(this.clock.now(), 0);
    this.leases.close();
    const items = staysForGood ? [...this.holdings.values()].flatMap((holding) => holding.items) : [];
    for (const { address } of items)
      if (address) failureOf(() => this.kernel.addAddress({ ...address.leased, validSeconds: undefined }));
  }

  private add(holding: Holding, items: readonly Item[]): void {
    holding.failures = items.flatMap((item) => failureOf(() => item.add()));
  }

  private letGo(item: Item, owner: object): void {
    const owners = this.owners.get(item.key);
    owners?.delete(owner);
    if (owners?.size) return;
    this.owners.delete(item.key);
    failureOf(() => item.remove());
  }

  private itemsOf(instance: VrrpInstance): Item[] {
    const { editor } = this;
    const addresses = allAddresses(instance).filter(
      (address) => !this.table().isMachinesOwn(address, instance),
    );
    const virtualMac = instance.virtualMac?.link;
    const hasIpv6 = addresses.some(({ address, link }) => link === virtualMac && familyOf(address) === 6);
    return [
      ...(virtualMac !== undefined && (hasIpv6 || instance.family === 6) ? [ipv6Item(virtualMac)] : []),
      ...addresses.map((address) => this.addressItem(address, instance)),
      ...instance.routes.map((route) => ({
        key: JSON.stringify(route),
        add: () => editor.addRoute(route),
        remove: () => editor.deleteRoute(route),
      })),
      ...instance.rules.map((rule) => ({
        key: JSON.stringify(rule),
        add: () => editor.addRule(rule),
        remove: () => editor.deleteRule(rule),
      })),
    ];
  }

  private addressItem(wanted: VirtualAddress, { downAdverts, intervalMs }: VrrpInstance): Item {
    const { address, prefixLength, link, broadcast, label, scope, preferredSeconds } = wanted;
    const table = this.table();
    const place = { address, prefixLength, linkIndex: table.link(link)?.index ?? 0 };
    const isIpv6 = familyOf(address) === 6;
    // IPv6 would put the address's short lifetime on the route that the link's own address needs.
    const sharesRoute = isIpv6 && table.fixedAddresses(link).some((fixed) => sharesPrefix(fixed, place));
    const leased: NewAddress = {
      ...place,
      broadcast,
      label,
      scope,
      preferredSeconds,
      validSeconds: leaseSeconds(downAdverts * intervalMs),
      skipDad: isIpv6,
      noPrefixRoute: wanted.noPrefixRoute === true || sharesRoute,
    };
    const key = `${formatPrefix(wanted)} ${place.linkIndex}`;
    return {
      key,
      address: { wanted, leased },
      add: () => {
        if (place.linkIndex === 0) throw new Error(`add ${address}: there is no interface ${link}`);
        this.kernel.addAddress(leased);
        this.leases.keep(key, leased, this.clock.now());
      },
      remove: () => {
        this.leases.forget(key);
        this.kernel.deleteAddress(leased);
      },
    };
  }
}

/** It is removed before the addresses, which would each send a multicast report from the virtual MAC as they go. */
function ipv6Item(link: string): Item {
  return {
    key: `IPv6 on ${link}`,
    add: () => setLinkSysctl('ipv6', link, 'disable_ipv6', 0),
    remove: () => setLinkSysctl('ipv6', link, 'disable_ipv6', 1),
  };
}

function failureOf(action: () => void): string[] {
  try {
    action();
    return [];
  } catch (error) {
    return [`cannot ${errorMessage(error)}`];
  }
}
