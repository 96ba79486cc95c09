import type { Socket } from 'node:net';
import { IPPROTO_TCP, setSocketOption, SOL_SOCKET } from '../../linux/socket.js';
import { loadModule } from '../../util/load-module.js';
import { Attempt, type CheckContext } from '../attempt.js';
import { closeAbruptly, LingeringSockets, LINGER_MS } from '../lingering-sockets.js';
import { protocolOf } from '../greeting.js';
import type { IdleProbe } from '../public/probe.js';
import type * as Tls from '../tls.js';
import { LONGEST_REPLY_BYTES, resultOfError, type ProbeResult } from '../result.js';

// From <asm-generic/socket.h> and <linux/tcp.h>.
const SO_KEEPALIVE = 9;
const TCP_KEEP = { idle: 4, interval: 5, count: 6 };
const LONGEST_KEEPALIVE_SECONDS = 32_767;

export function setKeepAlive(fd: number, { keepAlive }: IdleProbe): void {
  if (!keepAlive) return;
  const seconds = (ms: number): number =>
    Math.min(Math.max(1, Math.round(ms / 1000)), LONGEST_KEEPALIVE_SECONDS);
  setSocketOption(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
  setSocketOption(fd, IPPROTO_TCP, TCP_KEEP.idle, seconds(keepAlive.idleMs));
  setSocketOption(fd, IPPROTO_TCP, TCP_KEEP.interval, seconds(keepAlive.intervalMs));
  setSocketOption(fd, IPPROTO_TCP, TCP_KEEP.count, keepAlive.retries);
}

export interface HeldListener {
  /** `error` is undefined if the server closed it cleanly. Not called once it has been released. */
  onLost(connection: HeldConnection, error: ProbeResult | undefined): void;
  /** The connection was closed because the server sent a greeting, or too much data. Called after a release too. */
  onUnsuitable(reason: string): void;
}

/** A connection on which nothing is sent. When the server's program dies, its kernel closes the connection at once. */
export class HeldConnection {
  readonly openedAt: number;
  /** Whether the server has sent anything. */
  spoke = false;
  private released = false;

  constructor(
    private readonly context: CheckContext,
    private socket: Socket,
    private readonly listener: HeldListener,
  ) {
    this.openedAt = context.runtime.clock.now();
    this.listen();
  }

  /** A TLS server logs a connection that ends without a handshake. */
  startTls(probe: IdleProbe): void {
    const plain = this.socket;
    const handshake = new Attempt(this.context, 0, () => undefined);
    plain.once('close', () => handshake.cancel());
    loadModule<typeof Tls>('../tls.js', import.meta.url)
      .then(async ({ startTls }) => {
        if (this.released) return;
        this.socket = await startTls(handshake, plain, probe);
        this.listen();
      })
      .catch(() => plain.destroy());
  }

  /** Closes our half, and gives the server `limitMs` to close its own. */
  release(limitMs = LINGER_MS): void {
    if (this.released) return;
    this.released = true;
    this.context.runtime.shared(LingeringSockets).drain(this.socket.end(), limitMs);
  }

  closeAbruptly(): void {
    this.released = true;
    closeAbruptly(this.socket);
  }

  private listen(): void {
    const { socket } = this;
    socket.on('data', (received: Buffer) => this.read(received));
    socket.once('close', () => {
      if (this.released) return;
      this.released = true;
      const { errored } = this.socket;
      this.listener.onLost(this, errored ? resultOfError(errored) : undefined);
    });
  }

  private read(received: Buffer): void {
    const { socket } = this;
    const protocol = this.spoke ? undefined : protocolOf(received);
    this.spoke = true;
    if (protocol) {
      this.released = true;
      if (socket.writable) protocol.closeCleanly(socket, received);
      this.context.runtime.shared(LingeringSockets).drain(socket, LINGER_MS);
      this.listener.onUnsuitable(`it greets as ${protocol.name} does`);
    } else if (socket.bytesRead > LONGEST_REPLY_BYTES) {
      this.closeAbruptly();
      this.listener.onUnsuitable('it keeps sending');
    }
  }
}
