import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { errorMessage } from '../util/text.js';
import { CheckError, serverFailure, LONGEST_REPLY_BYTES, quote } from './result.js';

/** Leaves room for the framing around a reply of the largest size. */
const MOST_BYTES = 8 * LONGEST_REPLY_BYTES;

/**
 * Stands between a connection and a library that trusts its server. It bounds what the library is fed, and turns
 * what the library throws on a malformed reply, which would end the process, into an error of the stream.
 */
export class DriverStream extends Duplex {
  receivedBytes = 0;

  /** `filter` may change what arrives, or throw. */
  constructor(
    private readonly socket: Socket,
    filter = (chunk: Buffer): Buffer | undefined => chunk,
  ) {
    super({ allowHalfOpen: false });
    this.on('error', () => undefined);
    socket.on('data', (chunk: Buffer) =>
      this.guard(() => {
        this.receivedBytes += chunk.length;
        if (this.receivedBytes > MOST_BYTES) throw serverFailure('the reply is too long');
        const filtered = filter(chunk);
        if (filtered) this.push(filtered);
      }),
    );
    socket.on('end', () => this.push(null));
    // What came before the error must be read first.
    const lose = (error?: Error): unknown => setImmediate(() => this.destroy(error));
    socket.on('error', lose).on('close', () => lose());
    if (socket.destroyed) lose(socket.errored ?? undefined);
  }

  /** Why the connection ended. This is more precise than the library's own error. */
  get breakage(): Error | undefined {
    const closed = this.readableEnded || this.socket.readableEnded;
    return (
      this.errored ??
      this.socket.errored ??
      (closed ? serverFailure('connection closed by the server') : undefined)
    );
  }

  /** This and `setNoDelay` are for a library that takes it for a socket. */
  connect(): this {
    process.nextTick(() => this.emit('connect'));
    return this;
  }

  setNoDelay(): this {
    return this;
  }

  override emit(event: string | symbol, ...args: unknown[]): boolean {
    this.guard(() => super.emit(event, ...args));
    return this.listenerCount(event) > 0;
  }

  override _read(): void {
    // Everything is pushed as it arrives.
  }

  override _write(chunk: Buffer, _: BufferEncoding, done: () => void): void {
    this.socket.write(chunk);
    done();
  }

  override _final(done: () => void): void {
    this.socket.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.socket.destroy();
    done(error);
  }

  private guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.destroy(
        error instanceof CheckError ? error : serverFailure(`malformed reply: ${quote(errorMessage(error))}`),
      );
    }
  }
}
