// Which of this machine's addresses a router is told to send to. Pure.
import ipaddr from 'ipaddr.js';
import { familyOf, hostPrefixLength, type Family } from '../model/address.js';
import { isLinkLocal } from './public/bgp.js';

/** An address that takes packets now, on a link other than `lo`. */
export interface InterfaceAddress {
  readonly address: string;
  readonly prefixLength: number;
  /** The interface's name. */
  readonly link: string;
  /** Its preferred lifetime is over, so it may soon go. */
  readonly deprecated: boolean;
  /** A temporary IPv6 address, or an IPv4 address that is not the first of its subnet. */
  readonly secondary: boolean;
}

export interface NextHop {
  readonly address: string;
  /** Sent beside an IPv6 address, to a peer on the same link (RFC 2545 section 3). */
  readonly linkLocal: string | undefined;
}

interface LocalEnd {
  /** The connection's local address. */
  readonly local: string;
  /** The interface, if the peer's address is link-local. */
  readonly link: string | undefined;
  readonly addresses: readonly InterfaceAddress[];
}

export interface NextHopFacts extends LocalEnd {
  readonly peer: string;
  readonly configured: string | undefined;
  /** Both sides take an IPv6 next hop for IPv4 routes (RFC 8950). */
  readonly extendedNextHop: boolean;
  /** What the peer was last told. It stays while no other is better. */
  readonly current: string | undefined;
}

/** Undefined if routes of the family have no next hop. */
export function chooseNextHop(family: Family, facts: NextHopFacts): NextHop | undefined {
  const onLink = addressesOnLink(facts);
  const address = facts.configured ?? chooseAddress(family, facts, onLink);
  if (address === undefined) return undefined;
  return { address, linkLocal: familyOf(address) === 6 ? linkLocalFor(address, facts, onLink) : undefined };
}

/** An IPv4 address on the interface of an IPv6 connection. */
export function ipv4AddressBeside(end: LocalEnd): string | undefined {
  return best(4, addressesOnLink(end), undefined)?.address;
}

function addressesOnLink({ local, link, addresses }: LocalEnd): InterfaceAddress[] {
  const name = link ?? addresses.find(({ address }) => address === local)?.link;
  return addresses.filter((each) => each.link === name);
}

function chooseAddress(
  family: Family,
  { local, peer, extendedNextHop, current }: NextHopFacts,
  onLink: readonly InterfaceAddress[],
): string | undefined {
  const mayBeIpv6 = family === 6 || extendedNextHop;
  // An unnumbered router may have no route to any other address of ours.
  if (isLinkLocal(local) && mayBeIpv6) return local;
  if (familyOf(local) === family) {
    const isDeprecated = onLink.some(({ address, deprecated }) => address === local && deprecated);
    if (family === 4 || !isDeprecated) return local;
    const preferred = onLink.filter((each) => !each.deprecated && covers(each, peer));
    return best(family, preferred, current)?.address ?? local;
  }
  // While the local address is gone, as when a network is set up anew, the peer cannot be told anything.
  const other = onLink.length === 0 ? current : best(family, onLink, current)?.address;
  return other ?? (family === 4 && extendedNextHop ? local : undefined);
}

/** A deprecated address is the last resort. It still takes packets, and the alternative is to withdraw. */
function best(
  family: Family,
  addresses: readonly InterfaceAddress[],
  current: string | undefined,
): InterfaceAddress | undefined {
  return addresses
    .filter(({ address }) => familyOf(address) === family && !isLinkLocal(address))
    .filter(hasSubnet)
    .toSorted(
      (a, b) =>
        Number(a.deprecated) - Number(b.deprecated) ||
        Number(a.secondary) - Number(b.secondary) ||
        Number(b.address === current) - Number(a.address === current),
    )[0];
}

/** An address without a subnet is most likely a service's. */
function hasSubnet({ address, prefixLength }: InterfaceAddress): boolean {
  return prefixLength < hostPrefixLength(familyOf(address));
}

/** A router sends to the link-local address if it gets one, so it must be that of the machine that has `nextHop`. */
function linkLocalFor(
  nextHop: string,
  { local, peer }: NextHopFacts,
  onLink: readonly InterfaceAddress[],
): string | undefined {
  if (isLinkLocal(nextHop)) return nextHop;
  if (!onLink.some(({ address }) => address === nextHop)) return undefined;
  if (isLinkLocal(local)) return local;
  if (!onLink.some((each) => covers(each, peer))) return undefined;
  return onLink.find(({ address }) => isLinkLocal(address))?.address;
}

function covers({ address, prefixLength }: InterfaceAddress, other: string): boolean {
  return (
    familyOf(address) === familyOf(other) && ipaddr.parse(other).match(ipaddr.parse(address), prefixLength)
  );
}
