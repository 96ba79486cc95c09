// Sockets for a protocol that lies directly on IP. They need CAP_NET_RAW.
import { addressToBytes, bytesToAddress, familyOf, type Family } from '../model/address.js';
import type { Subscription } from '../util/log.js';
import { errorCode } from '../util/text.js';
import { DatagramSocket, linkIndexOf } from './datagram.js';
import { cFunction } from './libc.js';
import { watchReadable } from './readable.js';
import { BPF, POINTER_BYTES, writePointer, type FilterInstruction } from './socket-filter.js';
import { addressFamily, encodeSocketAddress, IPPROTO_IPV6, SOCK_RAW, SOL_SOCKET, sys } from './socket.js';
import { IP_OPTIONS, multicastMembership, NETWORK_CONTROL } from './udp.js';

// From <linux/in.h>, <linux/in6.h>, <asm-generic/socket.h> and <bits/socket.h>.
const IPPROTO_RAW = 255;
const IPV6 = { receivePacketInfo: 49, packetInfo: 50, receiveHopLimit: 51, hopLimit: 52 };
const SO = { sendBufferForce: 32, receiveBufferForce: 33 };
const MESSAGE_HEADER = {
  name: 0,
  nameLength: 1,
  vector: 2,
  vectors: 3,
  control: 4,
  controlLength: 5,
  words: 7,
};
const HEADER_BYTES = { 4: 20, 6: 40 };
const LONGEST_PACKET_BYTES = 8192;
/** Packets for a neighbour that does not answer wait in the kernel, and count against the sender's buffer. */
const SEND_BUFFER_BYTES = 8 * 1024 * 1024;

const recvmsg = cFunction<(fd: number, header: Buffer, flags: number) => number>(
  'long recvmsg(int, void *, int)',
);

export interface IpPacket {
  readonly source: string;
  readonly destination: string;
  /** For IPv6, the hop limit. */
  readonly ttl: number;
  /** Of a received packet, it is overwritten by the next. */
  readonly body: Buffer;
}

export interface ReceiverOptions {
  readonly family: Family;
  readonly protocol: number;
  /** Undefined receives on every link. */
  readonly link: string | undefined;
  readonly groups: readonly string[];
  readonly bufferBytes: number;
}

/** Receives the packets of one protocol, with the fields of their IP header. */
export class RawIpReceiver {
  private readonly socket: DatagramSocket;
  private readonly readOne: (fd: number) => IpPacket | undefined;

  constructor(private readonly options: ReceiverOptions) {
    const { family, protocol, link, groups, bufferBytes } = options;
    const { level, join } = IP_OPTIONS[family];
    this.readOne = family === 4 ? ipv4Reader() : ipv6Reader();
    this.socket = new DatagramSocket(addressFamily(family), SOCK_RAW, protocol, (socket) => {
      if (link !== undefined) socket.tieTo(link);
      setBufferSize(socket, SO.receiveBufferForce, bufferBytes);
      for (const group of groups) socket.setOption(level, join, multicastMembership(group, link ?? ''));
      if (family === 4) return;
      socket.setOption(IPPROTO_IPV6, IPV6.receivePacketInfo, 1);
      socket.setOption(IPPROTO_IPV6, IPV6.receiveHopLimit, 1);
    });
  }

  /** Takes `only` the packets whose first two bytes are among the `prefixes`, or all packets `but` those. */
  filter(rule: 'only' | 'but', prefixes: readonly number[]): void {
    const [listed, other] = rule === 'only' ? [LONGEST_PACKET_BYTES, 0] : [0, LONGEST_PACKET_BYTES];
    this.socket.attachFilter([
      // An IPv6 socket gets no header, and X starts at 0.
      ...(this.options.family === 4 ? [[BPF.loadIpv4HeaderLengthIntoX, 0] as const] : []),
      [BPF.loadLength, 0],
      [BPF.subtractX, 0],
      [BPF.jumpIfAtLeast, 2, 1],
      [BPF.return, other],
      [BPF.loadHalfAfterX, 0],
      ...prefixes.flatMap((prefix): FilterInstruction[] => [
        [BPF.jumpIfEqual, prefix, 0, 1],
        [BPF.return, listed],
      ]),
      [BPF.return, other],
    ]);
  }

  /** Undefined if no packet is waiting. */
  read(): IpPacket | undefined {
    return this.readOne(this.socket.descriptor);
  }

  /** Calls back for as long as a packet is waiting. Stop it before closing. */
  watch(onReadable: () => void): Subscription {
    return watchReadable(this.socket.descriptor, onReadable);
  }

  close(): void {
    this.socket.close();
  }
}

/** Sends packets with any source address. */
export class RawIpSender {
  private readonly socket: DatagramSocket;
  private readonly linkIndex: number;

  constructor(
    family: Family,
    private readonly protocol: number,
    link: string | undefined,
  ) {
    this.linkIndex = link === undefined ? 0 : linkIndexOf(link);
    this.socket = new DatagramSocket(addressFamily(family), SOCK_RAW, IPPROTO_RAW, (socket) => {
      if (link !== undefined) socket.tieTo(link);
      socket.setOption(IP_OPTIONS[family].level, IP_OPTIONS[family].loop, 0);
      setBufferSize(socket, SO.sendBufferForce, SEND_BUFFER_BYTES);
    });
  }

  /** Gives a function that sends the packet each time it is called, and throws if the kernel refuses. */
  prepare(packet: IpPacket): () => void {
    const bytes = Buffer.concat([encodeHeader(packet, this.protocol), packet.body]);
    const to = encodeSocketAddress({ address: packet.destination, port: 0 }, this.linkIndex);
    return () => this.socket.send(bytes, to);
  }

  close(): void {
    this.socket.close();
  }
}

/** False only if the kernel says that the address is not this machine's. `link` is for a link-local one. */
export function canBind(address: string, link: string | undefined): boolean {
  const place = encodeSocketAddress({ address, port: 0 }, link === undefined ? 0 : linkIndexOf(link));
  const bind = (socket: DatagramSocket): void => socket.bind(`bind to ${address}`, place);
  try {
    new DatagramSocket(addressFamily(familyOf(address)), SOCK_RAW, IPPROTO_RAW, bind).close();
    return true;
  } catch (error) {
    return errorCode(error) !== 'EADDRNOTAVAIL';
  }
}

/** The kernel fills in the identification and the checksum of an IPv4 header. */
function encodeHeader({ source, destination, ttl, body }: IpPacket, protocol: number): Buffer {
  const family = familyOf(source);
  const header = Buffer.alloc(HEADER_BYTES[family]);
  const addresses = Buffer.concat([addressToBytes(source), addressToBytes(destination)]);
  addresses.copy(header, header.length - addresses.length);
  if (family === 4) {
    header.set([0x45, NETWORK_CONTROL]);
    header.writeUInt16BE(header.length + body.length, 2);
    header.set([ttl, protocol], 8);
  } else {
    header.writeUInt16BE(0x6000 | (NETWORK_CONTROL << 4));
    header.writeUInt16BE(body.length, 4);
    header.set([protocol, ttl], 6);
  }
  return header;
}

function setBufferSize(socket: DatagramSocket, option: number, bytes: number): void {
  try {
    socket.setOption(SOL_SOCKET, option, bytes);
  } catch {
    // A user namespace may not go past the machine's limit. The default size does for a few instances.
  }
}

function ipv4Reader(): (fd: number) => IpPacket | undefined {
  const bytes = Buffer.allocUnsafeSlow(LONGEST_PACKET_BYTES);
  const addressAt = (at: number): string => `${bytes[at]}.${bytes[at + 1]}.${bytes[at + 2]}.${bytes[at + 3]}`;
  return (fd) => {
    const length = sys.recv(fd, bytes, bytes.length, 0);
    if (length < 0) return undefined;
    const body = bytes.subarray(4 * (bytes.readUInt8(0) & 0xf), length);
    return { source: addressAt(12), destination: addressAt(16), ttl: bytes.readUInt8(8), body };
  };
}

/** An IPv6 socket gives no header, so its fields come as control messages. */
function ipv6Reader(): (fd: number) => IpPacket | undefined {
  const word = (index: number): number => index * POINTER_BYTES;
  const vector = word(MESSAGE_HEADER.words);
  const [name, control, body] = [128, 160, 288];
  // A `struct msghdr`, and all that it points to.
  const memory = Buffer.from(new ArrayBuffer(body + LONGEST_PACKET_BYTES));
  writePointer(memory, word(MESSAGE_HEADER.name), name);
  writePointer(memory, word(MESSAGE_HEADER.vector), vector);
  writePointer(memory, word(MESSAGE_HEADER.control), control);
  writePointer(memory, vector, body);
  memory.writeUInt32LE(LONGEST_PACKET_BYTES, vector + POINTER_BYTES);
  memory.writeUInt32LE(1, word(MESSAGE_HEADER.vectors));
  const addressAt = (at: number): string => bytesToAddress(memory.subarray(at, at + 16));
  return (fd) => {
    memory.writeUInt32LE(control - name, word(MESSAGE_HEADER.nameLength));
    memory.writeUInt32LE(body - control, word(MESSAGE_HEADER.controlLength));
    const length = recvmsg(fd, memory, 0);
    if (length < 0) return undefined;
    let [destination, ttl] = ['::', 0];
    const end = control + memory.readUInt32LE(word(MESSAGE_HEADER.controlLength));
    for (let at = control; at < end; at += word(Math.ceil(memory.readUInt32LE(at) / POINTER_BYTES))) {
      const [type, data] = [memory.readInt32LE(at + POINTER_BYTES + 4), at + POINTER_BYTES + 8];
      if (type === IPV6.packetInfo) destination = addressAt(data);
      if (type === IPV6.hopLimit) ttl = memory.readInt32LE(data);
    }
    return { source: addressAt(name + 8), destination, ttl, body: memory.subarray(body, body + length) };
  };
}
