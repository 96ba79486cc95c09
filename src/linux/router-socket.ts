import { randomBytes } from 'node:crypto';
import { DatagramSocket } from './datagram.js';
import type { NetworkLink } from './rtnetlink.js';
import { AF_INET6, encodeSocketAddress, IPPROTO_IPV6, SOCK_RAW } from './socket.js';

// From <linux/in6.h>, <netinet/icmp6.h>, RFC 4443 and RFC 4861. The kernel fills in each checksum.
const IPPROTO_ICMPV6 = 58;
const ICMP6_FILTER = 1;
const IPV6 = { multicastHops: 18, multicastLoop: 19 };
const TYPE = { echoRequest: 128, echoReply: 129, solicitation: 133, advertisement: 134 };
const SOURCE_MAC_OPTION = [1, 1];
const ADVERTISEMENT_BYTES = 16;
const [ALL_NODES, ALL_ROUTERS] = ['ff02::1', 'ff02::2'];

/** The ICMPv6 by which the two ends of an unnumbered link learn each other's address. Needs CAP_NET_RAW. */
export class RouterSocket {
  private readonly socket: DatagramSocket;
  /** The identifier and sequence number of our echo requests. */
  private readonly echoId = randomBytes(4);

  /** `onRouter` gets the address of each router that advertises itself, or that answers `solicit`. */
  constructor(
    readonly link: NetworkLink,
    onRouter: (address: string) => void,
  ) {
    this.socket = new DatagramSocket(AF_INET6, SOCK_RAW, IPPROTO_ICMPV6, (socket) => {
      socket.tieTo(link.name);
      socket.setOption(IPPROTO_ICMPV6, ICMP6_FILTER, filterFor([TYPE.echoReply, TYPE.advertisement]));
      socket.setOption(IPPROTO_IPV6, IPV6.multicastHops, 255);
      socket.setOption(IPPROTO_IPV6, IPV6.multicastLoop, 0);
    });
    this.socket.listen(ADVERTISEMENT_BYTES, (bytes, sender) => {
      const isAdvertisement = bytes[0] === TYPE.advertisement && bytes.length === ADVERTISEMENT_BYTES;
      const isAnswer = bytes[0] === TYPE.echoReply && bytes.subarray(4).equals(this.echoId);
      if (bytes[1] === 0 && (isAdvertisement || isAnswer)) onRouter(sender());
    });
  }

  /** A router that sends no advertisements still answers a ping to all routers. */
  solicit(): void {
    this.send(Buffer.of(TYPE.solicitation, 0, 0, 0, 0, 0, 0, 0), ALL_ROUTERS);
    this.send(Buffer.of(TYPE.echoRequest, 0, 0, 0, ...this.echoId), ALL_ROUTERS);
  }

  /** Every field is 0, the router lifetime too, so nobody takes a setting or a default route from it. */
  advertise(): void {
    const { mac } = this.link;
    const head = Buffer.alloc(ADVERTISEMENT_BYTES).fill(TYPE.advertisement, 0, 1);
    this.send(mac ? Buffer.of(...head, ...SOURCE_MAC_OPTION, ...mac) : head, ALL_NODES);
  }

  close(): void {
    this.socket.close();
  }

  private send(message: Buffer, group: string): void {
    this.socket.send(message, encodeSocketAddress({ address: group, port: 0 }, this.link.index));
  }
}

/** A `struct icmp6_filter`, in which a set bit blocks its type. */
function filterFor(types: readonly number[]): Buffer {
  const filter = Buffer.alloc(32, 0xff);
  for (const type of types) filter.writeUInt8(filter.readUInt8(type >> 3) & ~(1 << (type & 7)), type >> 3);
  return filter;
}
