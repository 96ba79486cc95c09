import type { Socket } from 'node:net';
import { errorCode } from '../util/text.js';
import type { Attempt } from './attempt.js';
import type { DialOptions } from './dial-options.js';
import { dial } from './dial.js';
import { resultOfError, type ProbeResult } from './result.js';
import type { CheckSocketListener } from './check-socket.js';

interface TlsConnection {
  /** Set once the handshake is over. */
  socket?: Socket;
  unsent?: Buffer;
}

/** A TLS connection that is used like a `CheckSocket`. Once closed, it can be opened again. */
export class TlsCheckSocket {
  private connection: TlsConnection | undefined;

  constructor(
    private readonly options: DialOptions,
    private readonly listener: CheckSocketListener,
  ) {}

  get isOpen(): boolean {
    return this.connection !== undefined;
  }

  /** The handshake is part of the attempt. The connection may outlive it. */
  open(attempt: Attempt): void {
    const connection: TlsConnection = (this.connection = {});
    dial(attempt, { ...this.options, kept: () => connection.socket !== undefined }).then(
      (socket) => this.adopt(connection, socket),
      (error: unknown) => this.end(connection, resultOfError(error), false),
    );
  }

  /** Sends once the connection is established. Only one message can wait for that. */
  send(bytes: Buffer): void {
    if (this.connection?.socket) {
      this.connection.socket.write(bytes);
      this.listener.onSent?.();
    } else if (this.connection) this.connection.unsent = bytes;
  }

  /** Sends close_notify, without which servers log an error. */
  close(): void {
    const socket = this.connection?.socket;
    this.connection = undefined;
    if (socket && !socket.destroyed) socket.destroySoon();
  }

  private adopt(connection: TlsConnection, socket: Socket): void {
    if (connection !== this.connection) return void socket.destroy();
    connection.socket = socket
      .on(
        'data',
        (chunk: Buffer) => connection === this.connection && this.listener.onData?.(chunk, chunk.length),
      )
      .on('end', () => this.end(connection, undefined, false))
      .on('close', () => this.end(connection, undefined, false))
      .on('error', (error) =>
        this.end(connection, resultOfError(error), ['ECONNRESET', 'EPIPE'].includes(errorCode(error) ?? '')),
      );
    if (connection.unsent) this.send(connection.unsent);
  }

  private end(connection: TlsConnection, error: ProbeResult | undefined, wasReset: boolean): void {
    if (connection !== this.connection) return;
    this.close();
    this.listener.onClose(error, wasReset);
  }
}
