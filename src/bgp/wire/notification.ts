import { excerpt } from '../../util/text.js';
import { uints } from './bytes.js';

const CEASE = 6;
const CLASSES = [
  'message header error',
  'OPEN error',
  'UPDATE error',
  'hold timer expired',
  'unexpected message',
  'cease',
  'ROUTE-REFRESH error',
  'send hold timer expired',
];

/** Error codes and subcodes, from RFC 4271, 4486, 5492, 6608, 8538, 9234, 9384 and 9687. */
const CODES = {
  'connection not synchronized': [1, 1],
  'bad message length': [1, 2],
  'bad message type': [1, 3],
  'malformed OPEN': [2, 0],
  'unsupported version': [2, 1],
  'bad peer AS': [2, 2],
  'bad BGP identifier': [2, 3],
  'unsupported optional parameter': [2, 4],
  'unacceptable hold time': [2, 6],
  'unsupported capability': [2, 7],
  'role mismatch': [2, 11],
  'malformed attribute list': [3, 1],
  'unrecognized well-known attribute': [3, 2],
  'missing well-known attribute': [3, 3],
  'attribute flags error': [3, 4],
  'attribute length error': [3, 5],
  'invalid ORIGIN': [3, 6],
  'invalid NEXT_HOP': [3, 8],
  'optional attribute error': [3, 9],
  'invalid network field': [3, 10],
  'malformed AS_PATH': [3, 11],
  'hold timer expired': [4, 0],
  'unexpected message in open-sent': [5, 1],
  'unexpected message in open-confirm': [5, 2],
  'unexpected message in established': [5, 3],
  'too many prefixes': [CEASE, 1],
  'administrative shutdown': [CEASE, 2],
  'peer de-configured': [CEASE, 3],
  'administrative reset': [CEASE, 4],
  'connection rejected': [CEASE, 5],
  'configuration change': [CEASE, 6],
  'connection collision': [CEASE, 7],
  'out of resources': [CEASE, 8],
  'hard reset': [CEASE, 9],
  'BFD down': [CEASE, 10],
  'send hold timer expired': [8, 0],
} as const;

export type Cause = keyof typeof CODES;

/** A reason to end a connection, with the NOTIFICATION that tells the peer. */
export class Notification extends Error {
  readonly body: Buffer;

  /** `detail` is for our log, and `data` for the peer. */
  constructor(cause: Cause, { data, detail }: { data?: Uint8Array; detail?: string } = {}) {
    super(detail === undefined ? cause : `${cause}: ${detail}`);
    this.body = Buffer.concat([uints(1, ...CODES[cause]), data ?? Buffer.alloc(0)]);
  }
}

/** A shutdown or a reset with a few words for the router's log (RFC 9003). */
export function shutdown(
  words: string,
  cause: 'administrative shutdown' | 'administrative reset' = 'administrative shutdown',
): Notification {
  const data = Buffer.concat([uints(1, Buffer.byteLength(words)), Buffer.from(words)]);
  return new Notification(cause, { data, detail: words });
}

/** Reads the body of a peer's NOTIFICATION. Undefined for a code that we do not know. */
export function causeOf([code, subcode]: Buffer): Cause | undefined {
  return (Object.keys(CODES) as Cause[]).find(
    (name) => CODES[name][0] === code && CODES[name][1] === subcode,
  );
}

/** Puts the body of a peer's NOTIFICATION into words. */
export function describeNotification(body: Buffer): string {
  const [code = 0, subcode = 0, wordBytes = 0] = body;
  const cause = causeOf(body);
  const hasWords = (cause === 'administrative shutdown' || cause === 'administrative reset') && wordBytes > 0;
  const words = hasWords ? ` "${excerpt(body.toString('utf8', 3, 3 + wordBytes), 255)}"` : '';
  return `${cause ?? CLASSES[code - 1] ?? 'unknown error'} (${code}/${subcode})${words}`;
}
