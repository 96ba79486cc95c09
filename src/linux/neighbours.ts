import { readFileSync } from 'node:fs';
import { addressToBytes, familyOf } from '../model/address.js';
import type { Subscription } from '../util/log.js';
import { DatagramSocket } from './datagram.js';
import { AF_INET6, encodeSocketAddress, IPPROTO_IPV6, SOCK_DGRAM, SOCK_RAW } from './socket.js';

// From <linux/if_packet.h>, <linux/in6.h>, RFC 826, RFC 5227 and RFC 4861.
const AF_PACKET = 17;
const ETH_P_ARP = 0x0806;
const ARP = { request: 1, reply: 2, senderMac: 8, senderAddress: 14, bytes: 28 };
const ARP_OVER_ETHERNET = [0, 1, 8, 0, 6, 4];
const IPPROTO_ICMPV6 = 58;
const IPV6 = { multicastHops: 18, multicastLoop: 19 };
const NEIGHBOUR_ADVERTISEMENT = 136;
const NA_FLAG = { router: 0x80, override: 0x20 };
const TARGET_MAC_OPTION = [2, 1];

export interface EthernetLink {
  readonly index: number;
  readonly mac: Uint8Array;
}

/** Announces addresses on a link by gratuitous ARP and unsolicited neighbour advertisements. Needs CAP_NET_RAW. */
export class Neighbours {
  // Kept open, as closing a packet socket blocks for tens of milliseconds.
  private arp: DatagramSocket | undefined;
  private icmp: DatagramSocket | undefined;

  /** A host that routes through an IPv6 address drops that route unless it is announced as a `router`. */
  announce(address: string, link: EthernetLink, router: boolean): void {
    const bytes = addressToBytes(address);
    if (familyOf(address) === 4) {
      // Some devices learn only from requests, and some only from replies.
      this.sendArp(link, ARP.request, bytes, Buffer.alloc(6), bytes);
      this.sendArp(link, ARP.reply, bytes, link.mac, bytes);
      return;
    }
    this.icmp ??= openAdvertiser();
    const flags = NA_FLAG.override | (router ? NA_FLAG.router : 0);
    const message = Buffer.of(
      NEIGHBOUR_ADVERTISEMENT,
      0,
      0,
      0,
      flags,
      0,
      0,
      0,
      ...bytes,
      ...TARGET_MAC_OPTION,
      ...link.mac,
    );
    this.icmp.send(message, encodeSocketAddress({ address: 'ff02::1', port: 0 }, link.index));
  }

  /** Asks who has an IPv4 address, without claiming it. */
  probe(address: string, link: EthernetLink): void {
    this.sendArp(link, ARP.request, Buffer.alloc(4), Buffer.alloc(6), addressToBytes(address));
  }

  close(): void {
    this.arp?.close();
    this.icmp?.close();
  }

  private sendArp(
    link: EthernetLink,
    operation: number,
    sender: Buffer,
    targetMac: Uint8Array,
    target: Buffer,
  ): void {
    this.arp ??= new DatagramSocket(AF_PACKET, SOCK_DGRAM, 0);
    const packet = Buffer.of(
      ...ARP_OVER_ETHERNET,
      0,
      operation,
      ...link.mac,
      ...sender,
      ...targetMac,
      ...target,
    );
    this.arp.send(packet, broadcastAddressOn(link));
  }
}

export function forwardsIpv6(link: string): boolean {
  return readFileSync(`/proc/sys/net/ipv6/conf/${link}/forwarding`, 'utf8').trim() !== '0';
}

/** Calls back with the MAC address of any other machine whose ARP packets claim an IPv4 address. */
export function watchClaims(
  address: string,
  link: EthernetLink,
  onClaim: (mac: string) => void,
): Subscription {
  return watchArp(link, (claimed, mac) => claimed === address && onClaim(mac));
}

/** Calls back with the sender of each ARP packet from another machine. */
export function watchArp(link: EthernetLink, onSender: (address: string, mac: string) => void): Subscription {
  const socket = new DatagramSocket(AF_PACKET, SOCK_DGRAM, 0, (opened) =>
    opened.bind('watch ARP', broadcastAddressOn(link)),
  );
  socket.listen(ARP.bytes, (bytes) => {
    const mac = bytes.subarray(ARP.senderMac, ARP.senderAddress);
    const address = bytes.subarray(ARP.senderAddress, ARP.senderAddress + 4).join('.');
    if (!mac.equals(link.mac)) onSender(address, mac.toString('hex').replace(/..(?!$)/g, '$&:'));
  });
  return { stop: () => socket.close() };
}

function openAdvertiser(): DatagramSocket {
  return new DatagramSocket(AF_INET6, SOCK_RAW, IPPROTO_ICMPV6, (socket) => {
    socket.setOption(IPPROTO_IPV6, IPV6.multicastHops, 255);
    socket.setOption(IPPROTO_IPV6, IPV6.multicastLoop, 0);
  });
}

/** A `struct sockaddr_ll` for ARP to the broadcast address. */
function broadcastAddressOn({ index }: EthernetLink): Buffer {
  const address = Buffer.alloc(20);
  address.writeUInt16LE(AF_PACKET, 0);
  address.writeUInt16BE(ETH_P_ARP, 2);
  address.writeUInt32LE(index, 4);
  address[11] = 6;
  return address.fill(0xff, 12, 18);
}
