import type { Socket } from 'node:net';
import { IPPROTO_TCP, setSocketOption, SOL_SOCKET } from '../../linux/socket.js';
import { loadModule } from '../../util/load-module.js';
import { Attempt, type Site } from '../attempt.js';
import { abandon, Closer, GOODBYE_MS } from '../closer.js';
import { protocolOf } from '../greeting.js';
import type { IdleProbe } from '../public/probe.js';
import type * as Tls from '../tls.js';
import { LONGEST_REPLY_BYTES, verdictOfError, type Verdict } from '../verdict.js';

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
  /** `error` is undefined if the server closed it in good order. Not called once it has been released. */
  onLost(connection: HeldConnection, error: Verdict | undefined): void;
  /** It has said goodbye to a server that greets, or hung up on one that floods. Called after a release too. */
  onUnsuitable(reason: string): void;
}

/** A silent connection, whose end the kernel of a crashed server reports at once. */
export class HeldConnection {
  readonly openedAt: number;
  /** Whether the server has sent anything. */
  spoke = false;
  private released = false;

  constructor(
    private readonly site: Site,
    private socket: Socket,
    private readonly listener: HeldListener,
  ) {
    this.openedAt = site.tools.clock.now();
    this.listen();
  }

  /** A TLS server logs a connection that ends without a handshake. */
  startTls(probe: IdleProbe): void {
    const plain = this.socket;
    const handshake = new Attempt(this.site, 0, () => undefined);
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
  release(limitMs = GOODBYE_MS): void {
    if (this.released) return;
    this.released = true;
    this.site.tools.shared(Closer).drain(this.socket.end(), limitMs);
  }

  abandon(): void {
    this.released = true;
    abandon(this.socket);
  }

  private listen(): void {
    const { socket } = this;
    socket.on('data', (received: Buffer) => this.read(received));
    socket.once('close', () => {
      if (this.released) return;
      this.released = true;
      const { errored } = this.socket;
      this.listener.onLost(this, errored ? verdictOfError(errored) : undefined);
    });
  }

  private read(received: Buffer): void {
    const { socket } = this;
    const protocol = this.spoke ? undefined : protocolOf(received);
    this.spoke = true;
    if (protocol) {
      this.released = true;
      if (socket.writable) protocol.leave(socket, received);
      this.site.tools.shared(Closer).drain(socket, GOODBYE_MS);
      this.listener.onUnsuitable(`it greets as ${protocol.name} does`);
    } else if (socket.bytesRead > LONGEST_REPLY_BYTES) {
      this.abandon();
      this.listener.onUnsuitable('it keeps sending');
    }
  }
}
