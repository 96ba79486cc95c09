import { isIP, type Socket } from 'node:net';
import { connect, type SecureContext, type TLSSocket } from 'node:tls';
import { splitHostPort } from '../model/address.js';
import { errorCode } from '../util/text.js';
import type { Attempt } from './attempt.js';
import type { DialOptions } from './dial-options.js';
import type { TlsOptions } from './public/probe.js';
import { SecureContexts } from './tls-contexts.js';
import { describeTlsError } from './tls-errors.js';
import { CheckError, fail, serverFailure, quote } from './result.js';

const LONGEST_CAUSE = 200;

export class HandshakeError extends CheckError {
  constructor(
    cause: string,
    /** The server refused the name (SNI) or the protocol (ALPN) that it was offered. */
    readonly refusedExtension: boolean,
  ) {
    super(fail(`TLS handshake failed: ${cause}`));
  }
}

/** Throws as inconclusive if the director's own certificate, key or CA file cannot be used. */
export function loadContext(attempt: Attempt, tls: TlsOptions): SecureContext {
  return attempt.context.runtime.shared(SecureContexts).get(tls);
}

/**
 * Makes a TLS handshake over a connection that `dial` made, with the options in `tls` or `startTls`, or else
 * unverified.
 */
export function startTls(attempt: Attempt, socket: Socket, options: DialOptions): Promise<TLSSocket> {
  const { virtualHost, alpn, session, target = attempt.context.target, kept } = options;
  const tls = options.tls ?? (options.startTls || { verify: false });
  const name = virtualHost === undefined ? target.address : (splitHostPort(virtualHost)?.host ?? virtualHost);
  // RFC 6066, 3: the name has no final dot, and is no address.
  const host = name.replace(/\.$/, '');
  const offer = { serverName: isIP(host) === 0, certificate: tls.certFile !== undefined };
  attempt.awaiting = 'the TLS handshake';
  return new Promise((resolve, reject) => {
    if (socket.destroyed) throw socket.errored ?? serverFailure('connection closed before the TLS handshake');
    const secure = connect({
      socket,
      host,
      session,
      secureContext: loadContext(attempt, tls),
      rejectUnauthorized: tls.verify && !options.acceptUnverified,
      ...(!tls.verify && { minDHSize: 1 }),
      ...(offer.serverName && { servername: host }),
      ...(alpn !== undefined && { ALPNProtocols: [alpn] }),
    });
    attempt.defer(() => kept?.() || secure.destroy());
    secure.on('error', (error) => {
      const code = errorCode(error) ?? '';
      const refusedExtension =
        code.endsWith('NO_APPLICATION_PROTOCOL') || (offer.serverName && code.endsWith('UNRECOGNIZED_NAME'));
      reject(new HandshakeError(quote(describeTlsError(error, offer), [], LONGEST_CAUSE), refusedExtension));
    });
    secure.once('secureConnect', () => {
      attempt.awaiting = 'a reply';
      resolve(secure);
    });
  });
}
