// MariaDB's ed25519 plugin signs as RFC 8032 does, but hashes the password where the RFC hashes a 32-byte seed.
// Node signs only with a seed. So it does the curve's arithmetic here, and the signature is put together from that.
import { createHash, createPrivateKey, createPublicKey, randomBytes, verify } from 'node:crypto';

const FIELD_PRIME = 2n ** 255n - 19n;
const GROUP_ORDER = 2n ** 252n + 27742317777372353535851937790883648493n;
const SIGN_BIT = 2n ** 255n;
/** What comes before the 32 bytes of a private key in PKCS #8 (RFC 8410). */
const KEY_PREFIX = {
  x25519: '302e020100300506032b656e04220420',
  ed25519: '302e020100300506032b657004220420',
};

const sha512 = (...dependencies: Buffer[]): Buffer =>
  createHash('sha512').update(Buffer.concat(dependencies)).digest();
const toNumber = (bytes: Buffer): bigint => BigInt(`0x${Buffer.from(bytes).reverse().toString('hex')}`);
const toBytes = (value: bigint): Buffer => Buffer.from(value.toString(16).padStart(64, '0'), 'hex').reverse();
/** The secret scalar of RFC 8032, 5.1.5. */
const scalarOf = (hash: Buffer): bigint =>
  (toNumber(hash.subarray(0, 32)) & (2n ** 254n - 8n)) | (2n ** 254n);

function publicKeyOf(curve: keyof typeof KEY_PREFIX, privateKey: Buffer): Buffer {
  const key = Buffer.concat([Buffer.from(KEY_PREFIX[curve], 'hex'), privateKey]);
  const pair = createPublicKey(createPrivateKey({ key, format: 'der', type: 'pkcs8' }));
  return pair.export({ format: 'der', type: 'spki' }).subarray(-32);
}

function inverse(value: bigint): bigint {
  let [result, square] = [1n, value];
  for (let exponent = FIELD_PRIME - 2n; exponent > 0n; exponent >>= 1n) {
    if (exponent & 1n) result = (result * square) % FIELD_PRIME;
    square = (square * square) % FIELD_PRIME;
  }
  return result;
}

export function signWithPassword(password: Buffer, message: Buffer): Buffer {
  const hash = sha512(password);
  // X25519 multiplies by the same scalar. Its result gives the public key but for one bit (RFC 7748, 4.1).
  const u = toNumber(publicKeyOf('x25519', hash.subarray(0, 32)));
  const y = ((u + FIELD_PRIME - 1n) * inverse(u + 1n)) % FIELD_PRIME;
  const sign = (publicKey: Buffer): Buffer => {
    // A fresh key pair serves as the secret nonce and its point.
    const seed = randomBytes(32);
    const point = publicKeyOf('ed25519', seed);
    const challenge = toNumber(sha512(point, publicKey, message));
    return Buffer.concat([
      point,
      toBytes((scalarOf(sha512(seed)) + challenge * scalarOf(hash)) % GROUP_ORDER),
    ]);
  };
  const guess = toBytes(y);
  const signature = sign(guess);
  const key = createPublicKey({
    format: 'jwk',
    key: { kty: 'OKP', crv: 'Ed25519', x: guess.toString('base64url') },
  });
  return verify(null, message, key, signature) ? signature : sign(toBytes(y | SIGN_BIT));
}
