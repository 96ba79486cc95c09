import { addressToBytes, familyOf, type Family } from '../model/address.js';
import { DatagramSocket, linkIndexOf } from './datagram.js';
import {
  addressFamily,
  encodeSocketAddress,
  IPPROTO_IP,
  IPPROTO_IPV6,
  SOCK_DGRAM,
  SOL_SOCKET,
} from './socket.js';

// From <asm-generic/socket.h>, <linux/in.h> and <linux/in6.h>.
const SO = { reuseAddress: 2, broadcast: 6, receiveBuffer: 8 };
const IPV6_V6ONLY = 26;
export const IP_OPTIONS = {
  4: { level: IPPROTO_IP, trafficClass: 1, hops: 33, loop: 34, join: 35 },
  6: { level: IPPROTO_IPV6, trafficClass: 67, hops: 18, loop: 19, join: 20 },
};
/** DSCP CS6, which queues serve first. */
export const NETWORK_CONTROL = 0xc0;
const RECEIVE_BUFFER_BYTES = 1024 * 1024;

/** Receives on one port and link: unicast, broadcast, and datagrams for one of the multicast `groups`. */
export function openUdpReceiver(
  link: string,
  family: Family,
  port: number,
  groups: readonly string[],
): DatagramSocket {
  return new DatagramSocket(addressFamily(family), SOCK_DGRAM, 0, (socket) => {
    socket.tieTo(link);
    // Several nodes can share the loopback interface. Elsewhere a second listener is a mistake to be reported.
    if (link === 'lo') socket.setOption(SOL_SOCKET, SO.reuseAddress, 1);
    if (family === 6) socket.setOption(IPPROTO_IPV6, IPV6_V6ONLY, 1);
    socket.setOption(SOL_SOCKET, SO.receiveBuffer, RECEIVE_BUFFER_BYTES);
    socket.bind(
      `listen on UDP port ${port}`,
      encodeSocketAddress({ address: family === 4 ? '0.0.0.0' : '::', port }),
    );
    for (const group of groups)
      socket.setOption(IP_OPTIONS[family].level, IP_OPTIONS[family].join, multicastMembership(group, link));
  });
}

/** Sends out of one link, to any kind of address, from whatever address the link has at the time. */
export function openUdpSender(link: string, family: Family, multicastHops: number): DatagramSocket {
  const { level, trafficClass, hops, loop } = IP_OPTIONS[family];
  return new DatagramSocket(addressFamily(family), SOCK_DGRAM, 0, (socket) => {
    socket.tieTo(link);
    socket.setOption(SOL_SOCKET, SO.broadcast, 1);
    socket.setOption(level, trafficClass, NETWORK_CONTROL);
    socket.setOption(level, hops, multicastHops);
    socket.setOption(level, loop, 0);
  });
}

/** A `struct ip_mreqn` or `struct ipv6_mreq`. */
export function multicastMembership(group: string, link: string): Buffer {
  const request = Buffer.alloc(familyOf(group) === 4 ? 12 : 20);
  addressToBytes(group).copy(request);
  request.writeUInt32LE(linkIndexOf(link), request.length - 4);
  return request;
}
