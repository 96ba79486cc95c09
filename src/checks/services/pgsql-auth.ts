// Answers PostgreSQL's password challenges for a password that is not UTF-8, which the driver cannot send.
import { createHash, createHmac, pbkdf2, randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { promisify } from 'node:util';
import { serverFailure } from '../result.js';

/** The codes of the server's Authentication messages. */
const REQUEST = { clearText: 3, md5: 5, sasl: 10, saslContinue: 11, saslFinal: 12 };
const AUTHENTICATION = 'R'.charCodeAt(0);
/** A type, a length and a code. */
const HEAD_BYTES = 9;
/** The driver's own limit. */
const MOST_ITERATIONS = 100_000;

const md5 = (...dependencies: Buffer[]): Buffer =>
  Buffer.from(createHash('md5').update(Buffer.concat(dependencies)).digest('hex'));
const hmac = (key: Buffer, text: string): Buffer => createHmac('sha256', key).update(text).digest();

function int32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}

/** A filter for a DriverStream. It takes the challenges out, so the driver sees a server that asks for no password. */
export function answerWithBytes(
  socket: Socket,
  user: Buffer,
  password: Buffer,
): (chunk: Buffer) => Buffer | undefined {
  const clientFirst = `n=*,r=${randomBytes(18).toString('base64')}`;
  const send = (...dependencies: (Buffer | string)[]): void => {
    const body = Buffer.concat(dependencies.map((part) => Buffer.from(part)));
    socket.write(Buffer.concat([Buffer.from('p'), int32(4 + body.length), body]));
  };
  const answer = (code: number, data: Buffer): void => {
    if (code === REQUEST.clearText) send(password, '\0');
    else if (code === REQUEST.md5) send('md5', md5(md5(password, user), data), '\0');
    else if (code === REQUEST.sasl)
      send('SCRAM-SHA-256\0', int32(3 + clientFirst.length), `n,,${clientFirst}`);
    else if (code === REQUEST.saslContinue)
      scramProof(password, clientFirst, data.toString()).then(send, (error: Error) => socket.destroy(error));
  };

  let unread: Buffer | undefined = Buffer.alloc(0);
  let challenges = 0;
  return (chunk) => {
    if (!unread) return chunk;
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= HEAD_BYTES) {
      const [end, code] = [1 + unread.readUInt32BE(1), unread.readInt32BE(5)];
      const isChallenge = unread[0] === AUTHENTICATION && Object.values(REQUEST).includes(code);
      if (!isChallenge) {
        const rest: Buffer = unread;
        unread = undefined;
        return rest;
      }
      if (unread.length < end) break;
      // SCRAM, the longest exchange, has three.
      if (++challenges > 3) throw serverFailure('the login does not end');
      answer(code, unread.subarray(HEAD_BYTES, end));
      unread = unread.subarray(end);
    }
    return undefined;
  };
}

/** The client's final message (RFC 5802, 3). Like libpq, it takes such a password as it is, without SASLprep. */
async function scramProof(password: Buffer, clientFirst: string, serverFirst: string): Promise<string> {
  const [, nonce, salt = '', iterations] = /^r=([^,]+),s=([^,]+),i=([1-9]\d*)/.exec(serverFirst) ?? [];
  if (!(Number(iterations) <= MOST_ITERATIONS))
    throw serverFailure('the SCRAM challenge is malformed or too costly');
  const salted = await promisify(pbkdf2)(
    password,
    Buffer.from(salt, 'base64'),
    Number(iterations),
    32,
    'sha256',
  );
  const clientKey = hmac(salted, 'Client Key');
  const withoutProof = `c=biws,r=${nonce}`;
  const storedKey = createHash('sha256').update(clientKey).digest();
  const signature = hmac(storedKey, `${clientFirst},${serverFirst},${withoutProof}`);
  const proof = Buffer.from(clientKey.map((byte, index) => byte ^ signature.readUInt8(index)));
  return `${withoutProof},p=${proof.toString('base64')}`;
}
