import type { Socket } from 'node:net';
import { sys } from '../linux/socket.js';
import type { Check } from '../model/check.js';
import type { Site } from './attempt.js';
import { socketOf } from './dial.js';
import { protocolOf } from './greeting.js';
import type { Tools } from './tools.js';
import { LONGEST_REPLY_BYTES } from './verdict.js';
import type { Wire } from './wire.js';

const MSG_PEEK = 2;
/** Longer than mail servers pause in their greeting. */
export const GOODBYE_MS = 10_000;

/** Closes at once. A MySQL that stands still counts a closed connection against us when it wakes, but no reset one. */
export function abandon(socket: Socket): void {
  // Node can reset neither TLS nor a socket that is in the middle of its shutdown.
  const canReset =
    !socket.destroyed && !('encrypted' in socket) && (socket.writable || socket.writableFinished);
  if (canReset && socket.bytesRead === 0) socket.resetAndDestroy();
  else socket.destroy();
}

/** Keeps connections that have served their purpose until the server has closed its end. */
export class Closer {
  private readonly sockets = new Set<Socket>();
  private readonly greeters = new WeakSet<Check>();

  constructor(private readonly tools: Tools) {}

  /** Reads on, for `limitMs` at most. */
  drain(socket: Socket, limitMs: number): void {
    if (socket.destroyed || this.sockets.has(socket)) return;
    const timer = this.tools.clock.after(limitMs, () => abandon(socket));
    this.sockets.add(socket);
    socket.on('data', () => socket.bytesRead > LONGEST_REPLY_BYTES && socket.destroy());
    socket.once('close', () => {
      timer.cancel();
      this.sockets.delete(socket);
    });
  }

  /** Takes over the connection of a `connect` check if the server's program has seen it, to answer its greeting. */
  afterConnect({ check, target }: Site, wire: Wire): void {
    const greeted = sys.recv(wire.fd, this.tools.poller.buffer, 1, MSG_PEEK) > 0;
    if (!greeted && !target.proxyProtocol) return;
    const socket = socketOf(wire);
    socket.once('data', (received: Buffer) => {
      const protocol = protocolOf(received);
      if (protocol) this.greeters.add(check);
      else this.greeters.delete(check);
      if (protocol && socket.writable) protocol.leave(socket, received);
      else socket.end();
    });
    // Waiting for a greeting would keep a worker of a silent server busy, so that is done only once one has been seen.
    if (!greeted && !this.greeters.has(check)) socket.end();
    this.drain(socket, Math.min(GOODBYE_MS, check.spec.intervalMs));
  }

  close(): void {
    for (const socket of this.sockets) abandon(socket);
  }
}
