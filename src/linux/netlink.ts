import { constants } from 'node:os';
import { checked, lastErrno, SystemError } from './libc.js';
import { aligned, attribute, NetlinkAttributes } from './netlink-attributes.js';
import { openSocket, SOCK_NONBLOCK, SOCK_RAW, sys } from './socket.js';

// From <linux/netlink.h> and <linux/genetlink.h>.
export const NETLINK_ROUTE = 0;
export const NETLINK_GENERIC = 16;
export const NLM_F_REPLACE = 0x100;
export const NLM_F_EXCL = 0x200;
export const NLM_F_CREATE = 0x400;
export const NLM_F_APPEND = 0x800;
const AF_NETLINK = 16;
const NLM_F_REQUEST = 1;
const NLM_F_ACK = 4;
const NLM_F_DUMP_INTR = 0x10;
const NLM_F_DUMP = 0x300;
const NLMSG_ERROR = 2;
const NLMSG_DONE = 3;
const HEADER_BYTES = 16;
const GENL_ID_CTRL = 16;
const CTRL_CMD_GETFAMILY = 3;
const CTRL_ATTR_FAMILY_ID = 1;
const CTRL_ATTR_FAMILY_NAME = 2;

/** The kernel fills no more than this in one part of a dump. */
const RECEIVE_BYTES = 32 * 1024;
const MOST_DUMP_ATTEMPTS = 16;
export const GENERIC_HEADER_BYTES = 4;

export interface NetlinkMessage {
  readonly type: number;
  readonly flags: number;
  readonly sequence: number;
  /** What follows the netlink header. */
  readonly payload: Buffer;
}

export interface ReplyBatch {
  readonly messages: readonly NetlinkMessage[];
  /** The objects changed while they were being listed. */
  readonly interrupted: boolean;
}

/** How to read the objects of a dump. */
export interface DumpReader<Entry> {
  /** Undefined leaves the object out. */
  decode(payload: Buffer): Entry | undefined;
  keyOf(entry: Entry): string;
}

/**
 * A netlink socket. The kernel does its work inside `send` and `recv`, so an answer is there as soon as it is
 * asked for and nothing ever waits. `action` names the request in the SystemError that a refusal throws.
 */
export class NetlinkSocket {
  readonly fd: number;
  private readonly received = Buffer.allocUnsafeSlow(RECEIVE_BYTES);
  private sequence = 0;
  private closed = false;

  /** `groups` is a mask of the notifications to get. Make no requests on a socket that has any. */
  constructor(protocol: number, groups = 0) {
    this.fd = openSocket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK, protocol);
    const address = Buffer.alloc(12);
    address.writeUInt16LE(AF_NETLINK, 0);
    address.writeUInt32LE(groups, 8);
    try {
      checked('bind', sys.bind(this.fd, address, address.length));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Makes a request, and returns the replies that came before its acknowledgement. */
  request(action: string, type: number, parts: readonly Buffer[], flags = 0): NetlinkMessage[] {
    return [...this.exchange(action, type, parts, flags | NLM_F_ACK)].flatMap(({ messages }) => messages);
  }

  /**
   * Lists objects. A dump that the kernel marks as interrupted may have skipped some that never changed, so it is
   * repeated. If the changes do not pause, this gives every object that any attempt saw. Throwing instead would let any
   * script that keeps changing addresses fail a resource's monitor.
   */
  list<Entry>(action: string, type: number, parts: readonly Buffer[], reader: DumpReader<Entry>): Entry[] {
    const seen = new Map<string, Entry>();
    for (let attempt = 0; attempt < MOST_DUMP_ATTEMPTS; attempt++) {
      // Decoding comes last, as a quick dump is less likely to be interrupted.
      const batches = [...this.dump(action, type, parts)];
      const entries = batches
        .flatMap(({ messages }) => messages.map(({ payload }) => reader.decode(payload)))
        .filter((entry) => entry !== undefined);
      if (!batches.some(({ interrupted }) => interrupted)) return entries;
      for (const entry of entries) seen.set(reader.keyOf(entry), entry);
    }
    return [...seen.values()];
  }

  /** One attempt of `list`, a batch at a time. Read it to the end before making another request on this socket. */
  dump(action: string, type: number, parts: readonly Buffer[]): Generator<ReplyBatch> {
    return this.exchange(action, type, parts, NLM_F_DUMP);
  }

  /** The next batch of notifications, or undefined if there is none. Throws ENOBUFS if some were lost. */
  receive(action: string): NetlinkMessage[] | undefined {
    this.mustBeOpen(action);
    const length = sys.recv(this.fd, this.received, RECEIVE_BYTES, 0);
    if (length < 0 && lastErrno() === constants.errno.EAGAIN) return undefined;
    return splitMessages(Buffer.from(this.received.subarray(0, checked(action, length))));
  }

  close(): void {
    if (!this.closed) sys.close(this.fd);
    this.closed = true;
  }

  private *exchange(
    action: string,
    type: number,
    parts: readonly Buffer[],
    flags: number,
  ): Generator<ReplyBatch> {
    const sequence = this.send(action, type, parts, flags);
    for (;;) {
      const batch = this.receive(action)?.filter((message) => message.sequence === sequence);
      if (!batch) throw new Error(`${action}: the kernel did not answer`);
      const end = batch.find((message) => message.type === NLMSG_ERROR || message.type === NLMSG_DONE);
      const errno = end && end.payload.length >= 4 ? -end.payload.readInt32LE(0) : 0;
      if (errno > 0) throw new SystemError(action, errno);
      yield {
        messages: batch.filter((message) => message !== end),
        interrupted: batch.some((message) => (message.flags & NLM_F_DUMP_INTR) !== 0),
      };
      if (end) return;
    }
  }

  private send(action: string, type: number, parts: readonly Buffer[], flags: number): number {
    this.mustBeOpen(action);
    this.sequence = (this.sequence + 1) >>> 0;
    const message = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...parts]);
    message.writeUInt32LE(message.length, 0);
    message.writeUInt16LE(type, 4);
    message.writeUInt16LE(NLM_F_REQUEST | flags, 6);
    message.writeUInt32LE(this.sequence, 8);
    checked(action, sys.send(this.fd, message, message.length, 0));
    return this.sequence;
  }

  /** After a close, the descriptor's number may be somebody else's. */
  private mustBeOpen(action: string): void {
    if (this.closed) throw new SystemError(action, constants.errno.EBADF);
  }
}

export function splitMessages(bytes: Buffer): NetlinkMessage[] {
  const messages: NetlinkMessage[] = [];
  for (let offset = 0; offset + HEADER_BYTES <= bytes.length;) {
    const length = bytes.readUInt32LE(offset);
    if (length < HEADER_BYTES || offset + length > bytes.length) break;
    messages.push({
      type: bytes.readUInt16LE(offset + 4),
      flags: bytes.readUInt16LE(offset + 6),
      sequence: bytes.readUInt32LE(offset + 8),
      payload: bytes.subarray(offset + HEADER_BYTES, offset + length),
    });
    offset += aligned(length);
  }
  return messages;
}

export function genericHeader(command: number, version: number): Buffer {
  return Buffer.of(command, version, 0, 0);
}

/** The message type of a generic netlink family. The kernel tries to load its module, and else gives ENOENT. */
export function genericFamily(socket: NetlinkSocket, name: string): number {
  const parts = [genericHeader(CTRL_CMD_GETFAMILY, 1), attribute.string(CTRL_ATTR_FAMILY_NAME, name)];
  const [reply] = socket.request(name, GENL_ID_CTRL, parts);
  const id = reply && new NetlinkAttributes(reply.payload, GENERIC_HEADER_BYTES).u16(CTRL_ATTR_FAMILY_ID);
  if (id === undefined) throw new SystemError(name, constants.errno.ENOENT);
  return id;
}
