import { Socket } from 'node:net';
import type { TlsOptions } from '../model/probe.js';
import type { Attempt } from './attempt.js';
import type { Target } from './target.js';
import { CheckError, fail } from './verdict.js';
import { NOTHING, Wire } from './wire.js';

export interface DialOptions {
  /** The check's own, if undefined. */
  readonly target?: Target;
  readonly tls?: TlsOptions | undefined;
  /** The name that TLS asks for and verifies, perhaps with a port. The address, if undefined. */
  readonly virtualHost?: string | undefined;
  readonly alpn?: string;
  /** Asked when the attempt ends: whether the socket lives on. */
  readonly kept?: () => boolean;
}

/** Connects, and gives the connection as one of Node's sockets. It is destroyed when the attempt ends. */
export async function dial(attempt: Attempt, options: DialOptions = {}): Promise<Socket> {
  const secure = options.tls && (await attempt.excuse(import('./tls.js')));
  const socket = await connect(attempt, options);
  return secure ? secure.startTls(attempt, socket, options) : socket;
}

function connect(attempt: Attempt, { target = attempt.site.target, kept }: DialOptions): Promise<Socket> {
  attempt.awaiting = 'a connection';
  return new Promise((resolve, reject) => {
    const wire = new Wire(attempt.site.tools.poller, {
      onSent() {
        const { fd, afterClose } = wire.detach();
        const socket = new Socket({ fd, readable: true, writable: true }).setNoDelay();
        // Whoever reads the socket sees its errors. One that comes before or after that must not end the process.
        socket.on('error', () => undefined).on('close', () => afterClose?.());
        attempt.defer(() => kept?.() || socket.destroy());
        attempt.awaiting = 'a reply';
        resolve(socket);
      },
      onClose: (error) => reject(new CheckError(error ?? fail('connection closed'))),
    });
    if (attempt.ended) return;
    attempt.defer(() => wire.close());
    if (wire.open(target)) wire.send(NOTHING);
  });
}
