import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { isIP, type Socket } from 'node:net';
import { connect, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls';
import { splitHostPort } from '../model/address.js';
import type { TlsOptions } from '../model/probe.js';
import { errorCode, errorMessage } from '../model/text.js';
import type { Attempt } from './attempt.js';
import type { DialOptions } from './dial.js';
import { failure, trouble } from './verdict.js';

const SYSTEM_AUTHORITIES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
];

/** Shakes hands over a connection that `dial` made. */
export function startTls(attempt: Attempt, socket: Socket, options: DialOptions): Promise<TLSSocket> {
  const { tls = { verify: false }, virtualHost, alpn, target = attempt.site.target, kept } = options;
  const host = virtualHost === undefined ? target.address : (splitHostPort(virtualHost)?.host ?? virtualHost);
  attempt.awaiting = 'the TLS handshake';
  return new Promise((resolve, reject) => {
    if (socket.destroyed) throw socket.errored ?? failure('connection closed before the TLS handshake');
    const secure = connect({
      socket,
      host,
      secureContext: attempt.site.tools.shared(SecureContexts).get(tls),
      rejectUnauthorized: tls.verify,
      ...(isIP(host) === 0 && { servername: host }),
      ...(alpn !== undefined && { ALPNProtocols: [alpn] }),
    });
    attempt.defer(() => kept?.() || secure.destroy());
    secure.on('error', (error: Error & { reason?: string }) => {
      const cause = errorCode(error) === 'ECONNRESET' ? 'connection closed' : (error.reason ?? error.message);
      reject(failure(`TLS handshake failed: ${attempt.quote(cause)}`));
    });
    secure.once('secureConnect', () => {
      attempt.awaiting = 'a reply';
      resolve(secure);
    });
  });
}

/** A context costs more than a handshake, so they are shared. A CA file that changes is read again. */
class SecureContexts {
  private readonly systemFile = SYSTEM_AUTHORITIES.find((path) => existsSync(path));
  private readonly byFile = new Map<string, { version: string; context: SecureContext }>();
  private trusting: SecureContext | undefined;
  private builtIn: SecureContext | undefined;

  get({ verify, caFile = this.systemFile }: TlsOptions): SecureContext {
    if (!verify) {
      // The question is whether the server answers, however old its TLS is.
      return (this.trusting ??= createSecureContext({
        ca: [],
        minVersion: 'TLSv1',
        ciphers: 'DEFAULT:@SECLEVEL=0',
      }));
    }
    if (caFile === undefined) return (this.builtIn ??= createSecureContext());
    try {
      const { ino, mtimeMs, size } = statSync(caFile);
      const version = `${ino} ${mtimeMs} ${size}`;
      const known = this.byFile.get(caFile);
      if (known?.version === version) return known.context;
      const ca = readFileSync(caFile, 'latin1');
      // Node would take a file without a certificate, and then trust no server.
      new X509Certificate(ca);
      const context = createSecureContext({ ca });
      this.byFile.set(caFile, { version, context });
      return context;
    } catch (error) {
      const cause = errorCode(error)?.startsWith('ERR_OSSL')
        ? 'it holds no PEM certificate'
        : errorMessage(error);
      throw trouble(`cannot use the CA file ${caFile}: ${cause}`);
    }
  }

  close(): void {
    this.byFile.clear();
  }
}
