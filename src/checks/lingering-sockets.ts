import type { Socket } from 'node:net';
import { sys } from '../linux/socket.js';
import type { Check } from '../model/check.js';
import type { CheckContext } from './attempt.js';
import { socketOf } from './dial.js';
import { protocolOf } from './greeting.js';
import type { CheckRuntime } from './runtime.js';
import { LONGEST_REPLY_BYTES } from './result.js';
import type { CheckSocket } from './check-socket.js';

const MSG_PEEK = 2;
/** Longer than mail servers pause in their greeting. */
export const LINGER_MS = 10_000;

/**
 * Closes at once. It resets if it can: when a stalled MySQL resumes, it counts closed connections as errors, but not
 * reset ones.
 */
export function closeAbruptly(socket: Socket): void {
  // Node can reset neither TLS nor a socket that is in the middle of its shutdown.
  const canReset =
    !socket.destroyed && !('encrypted' in socket) && (socket.writable || socket.writableFinished);
  if (canReset && socket.bytesRead === 0) socket.resetAndDestroy();
  else socket.destroy();
}

/** Keeps the connections of finished attempts open until the server has closed its end. */
export class LingeringSockets {
  private readonly sockets = new Set<Socket>();
  private readonly greetedChecks = new WeakSet<Check>();

  constructor(private readonly runtime: CheckRuntime) {}

  /** Reads and discards, for `limitMs` at most. */
  drain(socket: Socket, limitMs: number): void {
    if (socket.destroyed || this.sockets.has(socket)) return;
    const timer = this.runtime.clock.after(limitMs, () => closeAbruptly(socket));
    this.sockets.add(socket);
    socket.on('data', () => socket.bytesRead > LONGEST_REPLY_BYTES && socket.destroy());
    socket.once('close', () => {
      timer.cancel();
      this.sockets.delete(socket);
    });
  }

  /** Takes over the connection of a `connect` check if the server's program has seen it, to answer its greeting. */
  afterConnect({ check, target }: CheckContext, checkSocket: CheckSocket): void {
    const greeted = sys.recv(checkSocket.fd, this.runtime.poller.buffer, 1, MSG_PEEK) > 0;
    if (!greeted && !target.proxyProtocol) return;
    const socket = socketOf(checkSocket);
    socket.once('data', (received: Buffer) => {
      const protocol = protocolOf(received);
      if (protocol) this.greetedChecks.add(check);
      else this.greetedChecks.delete(check);
      if (protocol && socket.writable) protocol.closeCleanly(socket, received);
      else socket.end();
    });
    // Waiting for a greeting would keep a worker of a silent server busy, so that is done only once one has been seen.
    if (!greeted && !this.greetedChecks.has(check)) socket.end();
    this.drain(socket, Math.min(LINGER_MS, check.spec.intervalMs));
  }

  close(): void {
    for (const socket of this.sockets) closeAbruptly(socket);
  }
}
