import { randomBytes } from 'node:crypto';
import { familyOf } from '../model/address.js';
import { DatagramSocket } from './datagram.js';
import { addressFamily, encodeSocketAddress, SOCK_DGRAM, SOCK_RAW } from './socket.js';

// From RFC 792, RFC 4443, <linux/icmp.h> and <linux/icmpv6.h>.
const ICMP = {
  4: { protocol: 1, request: 8, reply: 0, filterLevel: 255, filterBytes: 4 },
  6: { protocol: 58, request: 128, reply: 129, filterLevel: 58, filterBytes: 32 },
};
const ICMP_FILTER = 1;
const HEADER_BYTES = 8;
const COOKIE_BYTES = 16;

/** Pings one address. */
export class Echo {
  private readonly socket: DatagramSocket;
  private readonly request: Buffer;
  private readonly to: Buffer;
  private sequence = 0;

  constructor(address: string, onReply: () => void) {
    const { request, reply } = ICMP[familyOf(address)];
    const cookie = randomBytes(COOKIE_BYTES);
    this.request = Buffer.concat([Buffer.of(request, 0, 0, 0), randomBytes(4), cookie]);
    this.to = encodeSocketAddress({ address, port: 0 });
    this.socket = openIcmp(address);
    // Counting from the end skips the IP header that only raw IPv4 sockets deliver.
    this.socket.listen(128, (bytes) => {
      if (bytes.at(-COOKIE_BYTES - HEADER_BYTES) === reply && bytes.subarray(-COOKIE_BYTES).equals(cookie))
        onReply();
    });
  }

  send(): void {
    this.request.writeUInt16BE((this.sequence = (this.sequence + 1) & 0xffff), 6);
    this.request.writeUInt16BE(0, 2);
    this.request.writeUInt16BE(checksum(this.request), 2);
    this.socket.send(this.request, this.to);
  }

  close(): void {
    this.socket.close();
  }
}

/** A ping socket needs no capability, but only the groups in `ping_group_range` may have one. */
function openIcmp(address: string): DatagramSocket {
  const domain = addressFamily(familyOf(address));
  const { protocol, reply, filterLevel, filterBytes } = ICMP[familyOf(address)];
  try {
    return new DatagramSocket(domain, SOCK_DGRAM, protocol);
  } catch {
    const blocked = Buffer.alloc(filterBytes, 0xff);
    blocked[reply >> 3] = ~(1 << (reply & 7));
    return new DatagramSocket(domain, SOCK_RAW, protocol, (socket) =>
      socket.setOption(filterLevel, ICMP_FILTER, blocked),
    );
  }
}

/** RFC 1071, of an even number of bytes. For IPv6 the kernel puts its own in. */
function checksum(bytes: Buffer): number {
  let sum = 0;
  for (let offset = 0; offset < bytes.length; offset += 2) sum += bytes.readUInt16BE(offset);
  return 0xffff - (sum % 0xffff);
}
