// An Access-Request and its answer: RFC 2865, with the Message-Authenticator of RFC 3579. Pure.
import { createHash, createHmac } from 'node:crypto';
import { encodeText } from '../../util/decode.js';

const ACCESS_REQUEST = 1;
const ANSWERS: Readonly<Record<number, string>> = {
  2: 'Access-Accept',
  3: 'Access-Reject',
  11: 'Access-Challenge',
};
const ATTRIBUTE = { userName: 1, userPassword: 2, nasIdentifier: 32, messageAuthenticator: 80 };
const HEADER_BYTES = 20;
const DIGEST_BYTES = 16;
export const NONCE_BYTES = 1 + DIGEST_BYTES;
export const LONGEST = { login: 253, password: 128 };

export interface Credentials {
  readonly login: string;
  readonly password: string;
  readonly secret: string;
}

/** `nonce` is random: the identifier, and then the Request Authenticator. */
export function encodeAccessRequest({ login, password, secret }: Credentials, nonce: Buffer): Buffer {
  const authenticator = nonce.subarray(1, NONCE_BYTES);
  const packet = Buffer.concat([
    Buffer.of(ACCESS_REQUEST, nonce.readUInt8(0), 0, 0),
    authenticator,
    attribute(ATTRIBUTE.messageAuthenticator, Buffer.alloc(DIGEST_BYTES)),
    attribute(ATTRIBUTE.userName, encodeText(login)),
    attribute(ATTRIBUTE.userPassword, hidden(password, secret, authenticator)),
    attribute(ATTRIBUTE.nasIdentifier, Buffer.from('ballast')),
  ]);
  packet.writeUInt16BE(packet.length, 2);
  createHmac('md5', encodeText(secret))
    .update(packet)
    .digest()
    .copy(packet, HEADER_BYTES + 2);
  return packet;
}

/** Undefined if the datagram is no answer to the request. It is `authentic` if the server has the same secret. */
export function decodeAnswer(
  datagram: Buffer,
  request: Buffer,
  secret: string,
): { name: string; authentic: boolean } | undefined {
  if (datagram.length < HEADER_BYTES || datagram[1] !== request[1]) return undefined;
  const name = ANSWERS[datagram.readUInt8(0)];
  const length = datagram.readUInt16BE(2);
  if (name === undefined || length < HEADER_BYTES || length > datagram.length) return undefined;
  const expected = createHash('md5')
    .update(datagram.subarray(0, 4))
    .update(request.subarray(4, HEADER_BYTES))
    .update(datagram.subarray(HEADER_BYTES, length))
    .update(encodeText(secret))
    .digest();
  return { name, authentic: expected.equals(datagram.subarray(4, HEADER_BYTES)) };
}

function attribute(type: number, value: Buffer): Buffer {
  return Buffer.concat([Buffer.of(type, 2 + value.length), value]);
}

function hidden(password: string, secret: string, authenticator: Buffer): Buffer {
  const blocks = Math.max(1, Math.ceil(encodeText(password).length / DIGEST_BYTES));
  const bytes = Buffer.alloc(blocks * DIGEST_BYTES);
  encodeText(password).copy(bytes);
  for (let at = 0; at < bytes.length; at += DIGEST_BYTES) {
    const previous = at === 0 ? authenticator : bytes.subarray(at - DIGEST_BYTES, at);
    const mask = createHash('md5').update(encodeText(secret)).update(previous).digest();
    mask.forEach((byte, index) => (bytes[at + index] = bytes.readUInt8(at + index) ^ byte));
  }
  return bytes;
}
