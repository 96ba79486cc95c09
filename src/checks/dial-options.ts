import type { ConnectionOptions } from './public/probe.js';
import type { Target } from './target.js';

/** A probe can be passed as it is. The PROXY protocol header comes with the target. */
export interface DialOptions extends Omit<ConnectionOptions, 'proxyProtocol'> {
  /** The check's own target if undefined. */
  readonly target?: Target;
  readonly alpn?: string | undefined;
  /** A TLS session to resume. */
  readonly session?: Buffer | undefined;
  /** The handshake goes through although the certificate fails `verify`. The caller reads `authorized`. */
  readonly acceptUnverified?: boolean;
  /** For socket options that Node cannot set. */
  readonly onOpen?: (fd: number) => void;
  /** Called when the attempt ends. If it returns true, the socket stays open. */
  readonly kept?: () => boolean;
}
