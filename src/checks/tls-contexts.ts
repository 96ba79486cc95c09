import { constants, createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import { errorCode, errorMessage } from '../util/text.js';
import type { TlsOptions } from './public/probe.js';
import { localFailure } from './result.js';

const SYSTEM_AUTHORITIES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
];

/** A key is made in advance for the first group. Node's own choice can be P-384, which costs several times as much. */
const GROUPS = 'X25519:P-256:P-384:P-521:X448:ffdhe2048:ffdhe3072:ffdhe4096:ffdhe6144:ffdhe8192';

/** Without verification the question is whether the server answers, however old its TLS is. */
const ANY_SERVER: SecureContextOptions = {
  ca: [],
  minVersion: 'TLSv1',
  ciphers: 'ALL:@SECLEVEL=0',
  secureOptions:
    constants.SSL_OP_ALL |
    constants.SSL_OP_LEGACY_SERVER_CONNECT |
    constants.SSL_OP_ALLOW_UNSAFE_LEGACY_RENEGOTIATION,
};

interface CachedContext {
  /** Changes when one of the files does. */
  readonly version: string;
  readonly context: SecureContext;
  /** When the client certificate ends, if there is one. */
  readonly validTo: string | undefined;
}

/** A context costs more than a handshake, so they are shared. A file that changes is read again. */
export class SecureContexts {
  private readonly systemFile = SYSTEM_AUTHORITIES.find((path) => existsSync(path));
  private readonly entries = new Map<string, CachedContext>();

  /** A fault in the director's own files must fail no server, so it is thrown as inconclusive. */
  get({ verify, caFile = this.systemFile, certFile, keyFile = certFile }: TlsOptions): SecureContext {
    const files = { 'CA file': verify ? caFile : undefined, 'client certificate': certFile, key: keyFile };
    const version = Object.entries(files)
      .map(([what, path]) => path && usingFile(what, path, versionOf))
      .join();
    const key = JSON.stringify([verify, files]);
    let entry = this.entries.get(key);
    if (entry?.version !== version) {
      entry = { version, ...load(verify, caFile, certFile, keyFile) };
      this.entries.set(key, entry);
    }
    if (entry.validTo !== undefined && Date.parse(entry.validTo) < Date.now()) {
      throw localFailure(`the client certificate ${certFile} expired on ${entry.validTo}`);
    }
    return entry.context;
  }

  close(): void {
    this.entries.clear();
  }
}

function load(
  verify: boolean,
  caFile?: string,
  certFile?: string,
  keyFile?: string,
): Omit<CachedContext, 'version'> {
  const options = verify ? { ca: caFile && usingFile('CA file', caFile, readCertificates).pem } : ANY_SERVER;
  if (!certFile || !keyFile) return { context: createContext(options), validTo: undefined };
  const { pem: cert, first } = usingFile('client certificate', certFile, readCertificates);
  const context = usingFile('key', keyFile, (path) => {
    const key = readFileSync(path);
    // OpenSSL takes a key of another type than the certificate's, and then sends no certificate.
    if (!first.checkPrivateKey(createPrivateKey(key)))
      throw new Error(`it does not match the certificate ${certFile}`);
    return createContext({ ...options, cert, key });
  });
  return { context, validTo: first.validTo };
}

function createContext(options: SecureContextOptions): SecureContext {
  try {
    return createSecureContext({ ...options, ecdhCurve: GROUPS });
  } catch {
    // An OpenSSL in FIPS mode lacks some of the groups.
    return createSecureContext(options);
  }
}

/** Node would take a CA file without a certificate, and then trust no server. */
function readCertificates(path: string): { pem: string; first: X509Certificate } {
  const pem = readFileSync(path, 'latin1');
  return { pem, first: new X509Certificate(pem) };
}

function versionOf(path: string): string {
  const { ino, mtimeMs, size } = statSync(path);
  return `${ino} ${mtimeMs} ${size}`;
}

function usingFile<Value>(what: string, path: string, use: (path: string) => Value): Value {
  try {
    return use(path);
  } catch (error) {
    const wanted = what === 'key' ? 'unencrypted PEM key' : 'PEM certificate';
    const cause = errorCode(error)?.startsWith('ERR_OSSL') ? `it holds no ${wanted}` : errorMessage(error);
    throw localFailure(`cannot use the ${what} ${path}: ${cause}`);
  }
}
