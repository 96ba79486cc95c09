import type { FoundAddress, NetworkLink } from '../../linux/rtnetlink.js';
import { familyOf } from '../../model/address.js';
import { allAddresses, trackedKey, type VirtualAddress, type VrrpInstance } from '../public/config.js';
import type { Reading } from '../tracking.js';

/** The machine's links and addresses at one moment, and what they mean for the instances. Pure. */
export class LinkTable {
  private readonly links: ReadonlyMap<string, NetworkLink>;
  private readonly addressesByLink = new Map<number, FoundAddress[]>();
  private readonly virtual: ReadonlySet<string>;
  private readonly present: ReadonlySet<string>;

  constructor(
    links: readonly NetworkLink[],
    addresses: readonly FoundAddress[],
    private readonly instances: readonly VrrpInstance[],
  ) {
    this.links = new Map(links.map((link) => [link.name, link]));
    for (const { index } of links) this.addressesByLink.set(index, []);
    for (const found of addresses) this.addressesByLink.get(found.linkIndex)?.push(found);
    this.present = new Set(addresses.map(({ address }) => address));
    this.virtual = new Set(instances.flatMap(allAddresses).map(({ address }) => address));
  }

  link(name: string): NetworkLink | undefined {
    return this.links.get(name);
  }

  /** The addresses of a link that belong to no instance. */
  fixedAddresses(link: string): FoundAddress[] {
    return this.addressesOn(link).filter(({ address }) => !this.virtual.has(address));
  }

  find({ address, prefixLength, link }: VirtualAddress): FoundAddress | undefined {
    return this.addressesOn(link).find(
      (found) => found.address === address && found.prefixLength === prefixLength,
    );
  }

  /** Whether any link has the address. */
  has(address: string): boolean {
    return this.present.has(address);
  }

  isVirtual(address: string): boolean {
    return this.virtual.has(address);
  }

  /** As configured, or else the link's first address, which for IPv6 is link-local. */
  sourceOf({ source, link, family }: VrrpInstance): string | undefined {
    if (source !== undefined || link === undefined) return source;
    const usable = this.addressesOn(link).filter(
      ({ address, tentative }) =>
        familyOf(address) === family && (family === 4 || (isLinkLocal(address) && !tentative)),
    );
    // The address owner of RFC 5798 has no other address than the virtual one.
    const own = usable.find(({ address }) => !this.virtual.has(address));
    return (own ?? usable.find(({ validSeconds }) => validSeconds === undefined))?.address;
  }

  /** Whether a virtual address is also this machine's own. To take it away would cut the machine off. */
  isMachinesOwn(address: VirtualAddress, instance: VrrpInstance): boolean {
    const found = this.find(address);
    return (
      found !== undefined && found.validSeconds === undefined && this.sourceOf(instance) === address.address
    );
  }

  /** Of the links that the instances track. */
  readings(): [string, Reading][] {
    const tracked = this.instances
      .flatMap((instance) => instance.tracked)
      .filter(({ kind }) => kind === 'interface');
    return tracked.map((each) => {
      const link = this.link(each.name);
      const reason = link ? (link.up ? 'up' : 'down') : 'it does not exist';
      return [trackedKey(each), { value: link?.up ? 1 : 0, reason }];
    });
  }

  private addressesOn(link: string): readonly FoundAddress[] {
    return this.addressesByLink.get(this.link(link)?.index ?? 0) ?? [];
  }
}

function isLinkLocal(address: string): boolean {
  return /^fe[89ab][\da-f]:/.test(address);
}
