import { Socket } from 'node:net';
import { loadModule } from '../util/load-module.js';
import type { Attempt } from './attempt.js';
import type { DialOptions } from './dial-options.js';
import type * as Tls from './tls.js';
import { CheckError, fail } from './verdict.js';
import { NOTHING, Wire } from './wire.js';

export function loadTls(attempt: Attempt): Promise<typeof Tls> {
  return attempt.excuse(loadModule<typeof Tls>('./tls.js', import.meta.url));
}

/** Connects, and gives the connection as one of Node's sockets. It is destroyed when the attempt ends. */
export async function dial(attempt: Attempt, options: DialOptions = {}): Promise<Socket> {
  // A server that has been promised a handshake counts its absence against the director.
  if (options.startTls) (await loadTls(attempt)).loadContext(attempt, options.startTls);
  if (!options.tls) return connect(attempt, options);
  const { HandshakeError, startTls } = await loadTls(attempt);
  const socket = await connect(attempt, options);
  try {
    return await startTls(attempt, socket, options);
  } catch (error) {
    socket.destroy();
    if (!(error instanceof HandshakeError && error.refusedExtension) || options.tls.verify) throw error;
    // ldirectord sends neither a name nor a protocol, so such a server passes its check.
    const bare = { ...options, virtualHost: undefined, alpn: undefined };
    return startTls(attempt, await connect(attempt, bare), bare).catch(() => Promise.reject(error));
  }
}

function connect(
  attempt: Attempt,
  { target = attempt.site.target, kept, onOpen }: DialOptions,
): Promise<Socket> {
  attempt.awaiting = 'a connection';
  return new Promise((resolve, reject) => {
    const wire = new Wire(attempt.site.tools.poller, {
      onSent() {
        const socket = socketOf(wire);
        attempt.defer(() => kept?.() || socket.destroy());
        attempt.awaiting = 'a reply';
        resolve(socket);
      },
      onClose: (error) => reject(new CheckError(error ?? fail('connection closed'))),
    });
    if (attempt.ended) return;
    attempt.defer(() => wire.close());
    if (!wire.open(target)) return;
    onOpen?.(wire.fd);
    wire.send(NOTHING);
  });
}

/** Makes one of Node's sockets of a connected wire. */
export function socketOf(wire: Wire): Socket {
  const { fd, afterClose } = wire.detach();
  const socket = new Socket({ fd, readable: true, writable: true }).setNoDelay();
  // Whoever reads the socket sees its errors. One that comes before or after that must not end the process.
  return socket.on('error', () => undefined).on('close', () => afterClose?.());
}
