// The framing of MySQL's client/server protocol, which MariaDB shares.
import type { Socket } from 'node:net';
import { CheckError, serverFailure, LONGEST_REPLY_BYTES } from '../result.js';

/** The first byte of a packet from the server. */
export const PACKET = { ok: 0x00, moreData: 0x01, eof: 0xfe, error: 0xff };
export const COMMAND = { quit: 0x01, query: 0x03 };

const HEADER_BYTES = 4;
const MOST_BYTES = 8 * LONGEST_REPLY_BYTES;

export const notMysql = (): CheckError => serverFailure("the reply is not MySQL's");

/** An error packet. After one, the server does not count a closed connection as an error. */
export class ServerError extends Error {
  constructor(packet: Buffer) {
    // The error number comes first, and then, except in place of a greeting, `#` and an SQLSTATE.
    super(packet.toString('utf8', 3).replace(/^#.{5}/s, '') || 'the server reports an error');
  }
}

/** Reads and writes numbered packets. */
export class PacketStream {
  private sequence = 0;
  private chunks: Buffer[];
  private unreadBytes: number;
  private receivedBytes = 0;
  private greeted = false;
  private wake: (() => void) | undefined;

  /** `received` is what has been read from the socket already. */
  constructor(
    private socket: Socket,
    received: Buffer = Buffer.alloc(0),
  ) {
    this.chunks = [received];
    this.unreadBytes = received.length;
    this.attach(socket);
  }

  /** Goes on over the socket that `upgrade` makes of the present one. */
  async upgrade(upgrade: (socket: Socket) => Promise<Socket>): Promise<void> {
    // Bytes that came before TLS must not pass for bytes that came through it.
    if (this.unreadBytes > 0) throw notMysql();
    this.attach(await upgrade(this.socket));
  }

  /** Throws a ServerError in place of an error packet. `onStart` is called as soon as a packet's header has arrived. */
  async read(onStart?: (firstByte: number, length: number) => void): Promise<Buffer> {
    const start = await this.peek(HEADER_BYTES + 1);
    const length = start.readUIntLE(0, 3);
    // Some proxies misnumber their error packets, so only the greeting's number is checked.
    if (length === 0 || (!this.greeted && start[3] !== 0)) throw notMysql();
    this.greeted = true;
    this.sequence = start.readUInt8(3) + 1;
    onStart?.(start.readUInt8(HEADER_BYTES), length);
    const end = HEADER_BYTES + length;
    const unread = await this.peek(end);
    this.chunks[0] = unread.subarray(end);
    this.unreadBytes -= end;
    const packet = unread.subarray(HEADER_BYTES, end);
    if (packet[0] === PACKET.error) throw new ServerError(packet);
    return packet;
  }

  write(...dependencies: Uint8Array[]): void {
    const packet = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...dependencies]);
    packet.writeUIntLE(packet.length - HEADER_BYTES, 0, 3);
    packet[3] = this.sequence++;
    this.socket.write(packet);
  }

  command(code: number, ...dependencies: Uint8Array[]): void {
    this.sequence = 0;
    this.write(Buffer.of(code), ...dependencies);
  }

  /** Ends a session that has logged in. The server closes first, so that no port of ours is left in TIME_WAIT. */
  async quit(): Promise<void> {
    this.command(COMMAND.quit);
    if (!this.socket.closed) await new Promise((resolve) => this.socket.once('close', resolve));
  }

  private attach(socket: Socket): void {
    this.socket = socket;
    socket.on('close', () => this.wake?.());
    socket.on('data', (chunk: Buffer) => {
      this.chunks.push(chunk);
      this.unreadBytes += chunk.length;
      this.receivedBytes += chunk.length;
      if (this.receivedBytes > MOST_BYTES) socket.destroy(serverFailure('the reply is too long'));
      this.wake?.();
    });
  }

  /** The first unread chunk, once it holds at least `count` bytes. */
  private async peek(count: number): Promise<Buffer> {
    while (this.unreadBytes < count) {
      if (this.socket.destroyed)
        throw this.socket.errored ?? serverFailure('connection closed by the server');
      await new Promise<void>((wake) => (this.wake = wake));
    }
    const [first] = this.chunks;
    if (first && first.length >= count) return first;
    const joined = Buffer.concat(this.chunks);
    this.chunks = [joined];
    return joined;
  }
}

/** A length-encoded integer, and the offset after it. Only the low six bytes of an eight-byte one are read. */
export function readLengthEncoded(packet: Buffer, offset: number): [value: number, next: number] {
  const first = packet.readUInt8(offset);
  const size = { 0xfc: 2, 0xfd: 3, 0xfe: 8 }[first] ?? 0;
  return [size === 0 ? first : packet.readUIntLE(offset + 1, Math.min(size, 6)), offset + 1 + size];
}
