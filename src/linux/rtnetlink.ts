import { addressToBytes, bytesToAddress, familyOf, hostPrefixLength, type Family } from '../model/address.js';
import { inPrefix } from '../model/prefix.js';
import { SCOPES } from '../model/routing.js';
import type { Subscription } from '../util/log.js';
import { errorCode } from '../util/text.js';
import { attribute, NetlinkAttributes } from './netlink-attributes.js';
import { NETLINK_ROUTE, NetlinkSocket, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE } from './netlink.js';
import { watchReadable } from './readable.js';
import { addressFamily, AF_INET, AF_INET6 } from './socket.js';

// From <linux/rtnetlink.h>, <linux/if_link.h>, <linux/if_addr.h>, <linux/if_addrlabel.h> and <linux/if.h>.
const RTM = {
  getLink: 18,
  newAddress: 20,
  deleteAddress: 21,
  getAddress: 22,
  getRoute: 26,
  newLabel: 72,
  deleteLabel: 73,
};
const RTMGRP = { link: 0x1, ipv4Address: 0x10, ipv6Address: 0x100 };
const IFLA = { address: 1, name: 3, parent: 5 };
const IFA = { address: 1, local: 2, label: 3, broadcast: 4, cacheInfo: 6, flags: 8 };
const IFA_F = { secondary: 0x1, noDad: 0x2, deprecated: 0x20, tentative: 0x40, noPrefixRoute: 0x200 };
const IFF = { up: 0x1, loopback: 0x8, noArp: 0x80, lowerUp: 0x10000 };
const RTA = { destination: 1, outLink: 4, gateway: 5, priority: 6 };
const IFAL = { address: 1, label: 2 };
const ARPHRD_ETHER = 1;
const RT_TABLE_MAIN = 254;
const RTN_UNICAST = 1;
const LINK_HEADER_BYTES = 16;
const ADDRESS_HEADER_BYTES = 8;
const ROUTE_HEADER_BYTES = 12;
const FOREVER = 0xffffffff;

export interface NetworkLink {
  readonly index: number;
  readonly name: string;
  /** Switched on, and with a carrier. */
  readonly up: boolean;
  readonly loopback: boolean;
  /** Set on Ethernet links that use ARP. */
  readonly mac: Uint8Array | undefined;
  /** Of the link that a VLAN or a macvlan lies on. */
  readonly parentIndex?: number | undefined;
}

export interface LinkAddress {
  readonly address: string;
  readonly prefixLength: number;
  readonly linkIndex: number;
  /** IPv4 only, as is `label`, which starts with the link's name. */
  readonly broadcast?: string;
  readonly label?: string;
  /** After which the kernel deletes it. Undefined for never. */
  readonly validSeconds?: number;
}

export interface FoundAddress extends LinkAddress {
  /** IPv6: duplicate address detection has not passed. */
  readonly tentative: boolean;
  /** Its preferred lifetime is over. */
  readonly deprecated: boolean;
  /** IPv4: not the first of its subnet. IPv6: temporary. */
  readonly secondary: boolean;
}

export interface NewAddress extends LinkAddress {
  /** 0 keeps an IPv6 address from being chosen as a source. The default is `validSeconds`. */
  readonly preferredSeconds?: number;
  readonly skipDad?: boolean;
  readonly noPrefixRoute?: boolean;
  /** One of `SCOPES`. With `host`, an IPv4 address is never chosen as a source. */
  readonly scope?: number | undefined;
}

/** A unicast route of the main table. */
export interface Route {
  readonly destination: string;
  readonly prefixLength: number;
  readonly linkIndex: number | undefined;
  readonly gateway: string | undefined;
  /** Who made it: an RTPROT number. */
  readonly protocol: number;
  readonly metric: number;
}

/** Links, addresses and routes of this network namespace. Every method throws a SystemError if the kernel refuses. */
export class Rtnetlink {
  private readonly socket = new NetlinkSocket(NETLINK_ROUTE);

  links(): NetworkLink[] {
    return this.socket.list('list links', RTM.getLink, [Buffer.alloc(LINK_HEADER_BYTES)], {
      decode: decodeLink,
      keyOf: ({ index }) => String(index),
    });
  }

  addresses(): FoundAddress[] {
    // In a dump of both families, the kernel does not mark an interruption that skips the last IPv4 addresses.
    return [AF_INET, AF_INET6].flatMap((family) =>
      this.socket.list('list addresses', RTM.getAddress, [headerFor(family, ADDRESS_HEADER_BYTES)], {
        // A kernel without IPv6 answers for every other family.
        decode: (payload) => (payload[0] === family ? decodeAddress(payload) : undefined),
        keyOf: ({ address, prefixLength, linkIndex }) => `${address}/${prefixLength} ${linkIndex}`,
      }),
    );
  }

  routes(family: Family): Route[] {
    const header = headerFor(addressFamily(family), ROUTE_HEADER_BYTES);
    return this.socket.list('list routes', RTM.getRoute, [header], {
      decode: decodeRoute,
      keyOf: (route) => JSON.stringify(route),
    });
  }

  /** If the address is there already, this renews its lifetimes. */
  addAddress(wanted: NewAddress): void {
    this.requestAddress(wanted, NLM_F_REPLACE);
  }

  /** If the address is there already, this leaves it alone and returns false. */
  addAddressIfAbsent(wanted: NewAddress): boolean {
    try {
      this.requestAddress(wanted, NLM_F_EXCL);
      return true;
    } catch (error) {
      if (errorCode(error) === 'EEXIST') return false;
      throw error;
    }
  }

  /** It is no error if the address, or its link, is gone already. */
  deleteAddress(found: LinkAddress): void {
    try {
      this.socket.request(`delete ${found.address}`, RTM.deleteAddress, identify(found, 0));
    } catch (error) {
      if (errorCode(error) !== 'EADDRNOTAVAIL' && errorCode(error) !== 'ENODEV') throw error;
    }
  }

  /** Adds or removes the label by which RFC 6724 chooses an IPv6 source address. */
  setAddressLabel(address: string, label: number, present: boolean): void {
    const header = Buffer.alloc(12);
    header.set([AF_INET6, 0, hostPrefixLength(6)]);
    const parts = [
      header,
      attribute.bytes(IFAL.address, addressToBytes(address)),
      attribute.u32(IFAL.label, label),
    ];
    try {
      if (present) this.socket.request(`label ${address}`, RTM.newLabel, parts, NLM_F_CREATE | NLM_F_REPLACE);
      else this.socket.request(`unlabel ${address}`, RTM.deleteLabel, parts);
    } catch (error) {
      if (present || errorCode(error) !== 'ESRCH') throw error;
    }
  }

  close(): void {
    this.socket.close();
  }

  private requestAddress(wanted: NewAddress, ifPresent: number): void {
    const { address, broadcast, label, validSeconds = FOREVER, preferredSeconds = FOREVER } = wanted;
    const lifetimes = Uint32Array.of(Math.min(preferredSeconds, validSeconds), validSeconds, 0, 0);
    const flags = (wanted.skipDad ? IFA_F.noDad : 0) | (wanted.noPrefixRoute ? IFA_F.noPrefixRoute : 0);
    const parts = [
      ...identify(wanted, wanted.scope ?? SCOPES.global),
      attribute.bytes(IFA.cacheInfo, new Uint8Array(lifetimes.buffer)),
      attribute.u32(IFA.flags, flags),
    ];
    if (broadcast !== undefined) parts.push(attribute.bytes(IFA.broadcast, addressToBytes(broadcast)));
    if (label !== undefined) parts.push(attribute.string(IFA.label, label));
    this.socket.request(`add ${address}`, RTM.newAddress, parts, NLM_F_CREATE | ifPresent);
  }
}

export function sharesPrefix(a: LinkAddress, b: LinkAddress): boolean {
  return (
    a.linkIndex === b.linkIndex &&
    a.prefixLength === b.prefixLength &&
    inPrefix(a.address, b.address, a.prefixLength)
  );
}

/**
 * Calls back, once for each burst, after a link or an address has changed. An address that is added or renewed counts
 * only if `additionCounts` says so.
 */
export function watchNetwork(
  onChange: () => void,
  additionCounts: (address: string | undefined) => boolean = () => true,
): Subscription {
  const socket = new NetlinkSocket(NETLINK_ROUTE, RTMGRP.link | RTMGRP.ipv4Address | RTMGRP.ipv6Address);
  const drain = (): void => {
    let changed = false;
    try {
      for (let batch; (batch = socket.receive('watch the network'));) {
        changed ||= batch.some(
          ({ type, payload }) => type !== RTM.newAddress || additionCounts(addressOf(payload)),
        );
      }
    } catch (error) {
      // Lost notifications do no harm: the listener looks at the state, not at them.
      if (errorCode(error) !== 'ENOBUFS') throw error;
      changed = true;
    }
    if (changed) onChange();
  };
  const watch = watchReadable(socket.fd, drain);
  return {
    stop() {
      watch.stop();
      socket.close();
    },
  };
}

function headerFor(family: number, bytes: number): Buffer {
  return Buffer.alloc(bytes).fill(family, 0, 1);
}

function identify({ address, prefixLength, linkIndex }: LinkAddress, scope: number): Buffer[] {
  const header = Buffer.of(addressFamily(familyOf(address)), prefixLength, 0, scope, 0, 0, 0, 0);
  header.writeUInt32LE(linkIndex, 4);
  const bytes = addressToBytes(address);
  return [header, attribute.bytes(IFA.local, bytes), attribute.bytes(IFA.address, bytes)];
}

function addressIn(attributes: NetlinkAttributes, type: number): string | undefined {
  const bytes = attributes.bytes(type);
  return bytes?.length === 4 || bytes?.length === 16 ? bytesToAddress(bytes) : undefined;
}

function addressOf(payload: Buffer): string | undefined {
  const attributes = new NetlinkAttributes(payload, ADDRESS_HEADER_BYTES);
  return addressIn(attributes, IFA.local) ?? addressIn(attributes, IFA.address);
}

function decodeLink(payload: Buffer): NetworkLink {
  const attributes = new NetlinkAttributes(payload, LINK_HEADER_BYTES);
  const flags = payload.readUInt32LE(8);
  const usesArp = payload.readUInt16LE(2) === ARPHRD_ETHER && (flags & IFF.noArp) === 0;
  return {
    index: payload.readUInt32LE(4),
    name: attributes.string(IFLA.name) ?? '',
    up: (flags & IFF.up) !== 0 && (flags & IFF.lowerUp) !== 0,
    loopback: (flags & IFF.loopback) !== 0,
    mac: usesArp ? attributes.bytes(IFLA.address) : undefined,
    parentIndex: attributes.bytes(IFLA.parent)?.readUInt32LE(0),
  };
}

function decodeAddress(payload: Buffer): FoundAddress | undefined {
  const attributes = new NetlinkAttributes(payload, ADDRESS_HEADER_BYTES);
  const address = addressOf(payload);
  if (address === undefined) return undefined;
  const validSeconds = attributes.bytes(IFA.cacheInfo)?.readUInt32LE(4);
  return {
    address,
    prefixLength: payload.readUInt8(1),
    linkIndex: payload.readUInt32LE(4),
    broadcast: addressIn(attributes, IFA.broadcast),
    label: attributes.string(IFA.label),
    validSeconds: validSeconds === FOREVER ? undefined : validSeconds,
    tentative: (payload.readUInt8(2) & IFA_F.tentative) !== 0,
    deprecated: (payload.readUInt8(2) & IFA_F.deprecated) !== 0,
    secondary: (payload.readUInt8(2) & IFA_F.secondary) !== 0,
  };
}

function decodeRoute(payload: Buffer): Route | undefined {
  if (payload[4] !== RT_TABLE_MAIN || payload[7] !== RTN_UNICAST) return undefined;
  const attributes = new NetlinkAttributes(payload, ROUTE_HEADER_BYTES);
  return {
    destination: addressIn(attributes, RTA.destination) ?? (payload[0] === AF_INET ? '0.0.0.0' : '::'),
    prefixLength: payload.readUInt8(1),
    linkIndex: attributes.u32(RTA.outLink),
    gateway: addressIn(attributes, RTA.gateway),
    protocol: payload.readUInt8(5),
    metric: attributes.u32(RTA.priority) ?? 0,
  };
}
