// The client's side of MySQL's and MariaDB's authentication plugins.
import { constants, createHash, publicEncrypt } from 'node:crypto';
import { signWithPassword } from './mysql-ed25519.js';

export interface Challenge {
  readonly password: Buffer;
  readonly nonce: Buffer;
  /** Whether the connection has TLS. */
  readonly secure: boolean;
}

/** Yields each packet to send, or undefined to send none, and is given the server's next data in return. */
export type Authentication = Generator<Buffer | undefined, void, Buffer>;

const NONCE_BYTES = 20;
const EMPTY = Buffer.alloc(0);
const FAST_AUTH_SUCCESS = 3;

const digest = (algorithm: string, ...dependencies: Buffer[]): Buffer =>
  createHash(algorithm).update(Buffer.concat(dependencies)).digest();
/** The mask is repeated as needed. */
const xor = (bytes: Buffer, mask: Buffer): Buffer =>
  Buffer.from(bytes.map((byte, index) => byte ^ (mask[index % mask.length] ?? 0)));
export const terminated = (bytes: Buffer): Buffer => Buffer.concat([bytes, Buffer.of(0)]);

function* native({ password, nonce }: Challenge): Authentication {
  const hash = digest('sha1', password);
  const mask = digest('sha1', nonce.subarray(0, NONCE_BYTES), digest('sha1', hash));
  yield password.length === 0 ? EMPTY : xor(hash, mask);
}

function* cachingSha2(challenge: Challenge): Authentication {
  const { password, nonce } = challenge;
  const hash = digest('sha256', password);
  const mask = digest('sha256', digest('sha256', hash), nonce.subarray(0, NONCE_BYTES));
  const [status] = yield password.length === 0 ? EMPTY : xor(hash, mask);
  if (status === FAST_AUTH_SUCCESS) yield undefined;
  else yield* wholePassword(challenge, 2);
}

function* sha256(challenge: Challenge): Authentication {
  if (challenge.password.length === 0) yield Buffer.of(0);
  else yield* wholePassword(challenge, 1);
}

/** Without TLS, the password is encrypted with the server's RSA key, which the byte `keyRequest` asks for. */
function* wholePassword({ password, nonce, secure }: Challenge, keyRequest: number): Authentication {
  if (secure) return void (yield terminated(password));
  const key = yield Buffer.of(keyRequest);
  const masked = xor(terminated(password), nonce.subarray(0, NONCE_BYTES));
  yield publicEncrypt({ key, padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: 'sha1' }, masked);
}

function* ed25519({ password, nonce }: Challenge): Authentication {
  yield signWithPassword(password, nonce);
}

function* clearText({ password }: Challenge): Authentication {
  yield terminated(password);
}

/** Undefined for a plugin that we lack, or that would show the password on the network. */
export function authenticate(plugin: string, challenge: Challenge): Authentication | undefined {
  switch (plugin) {
    case 'mysql_native_password':
      return native(challenge);
    case 'caching_sha2_password':
      return cachingSha2(challenge);
    case 'sha256_password':
      return sha256(challenge);
    case 'client_ed25519':
      return ed25519(challenge);
    case 'mysql_clear_password':
    case 'dialog':
      return challenge.secure ? clearText(challenge) : undefined;
    default:
      return undefined;
  }
}
