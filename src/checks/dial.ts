import { Socket } from 'node:net';
import { loadModule } from '../util/load-module.js';
import type { Attempt } from './attempt.js';
import type { DialOptions } from './dial-options.js';
import type * as Tls from './tls.js';
import { CheckError, fail } from './result.js';
import { NOTHING, CheckSocket } from './check-socket.js';

export function loadTls(attempt: Attempt): Promise<typeof Tls> {
  return attempt.pauseDeadlineFor(loadModule<typeof Tls>('./tls.js', import.meta.url));
}

/** Connects, and gives the connection as one of Node's sockets. It is destroyed when the attempt ends. */
export async function dial(attempt: Attempt, options: DialOptions = {}): Promise<Socket> {
  // The TLS files are loaded first. A server counts it as an error if no handshake follows STARTTLS.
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
  { target = attempt.context.target, kept, onOpen }: DialOptions,
): Promise<Socket> {
  attempt.awaiting = 'a connection';
  return new Promise((resolve, reject) => {
    const checkSocket = new CheckSocket(attempt.context.runtime.poller, {
      onSent() {
        const socket = socketOf(checkSocket);
        attempt.defer(() => kept?.() || socket.destroy());
        attempt.awaiting = 'a reply';
        resolve(socket);
      },
      onClose: (error) => reject(new CheckError(error ?? fail('connection closed'))),
    });
    if (attempt.ended) return;
    attempt.defer(() => checkSocket.close());
    if (!checkSocket.open(target)) return;
    onOpen?.(checkSocket.fd);
    checkSocket.send(NOTHING);
  });
}

/** Turns a connected `CheckSocket` into one of Node's sockets. */
export function socketOf(checkSocket: CheckSocket): Socket {
  const { fd, afterClose } = checkSocket.detach();
  const socket = new Socket({ fd, readable: true, writable: true }).setNoDelay();
  // Whoever reads the socket sees its errors. One that comes before or after that must not end the process.
  return socket.on('error', () => undefined).on('close', () => afterClose?.());
}
