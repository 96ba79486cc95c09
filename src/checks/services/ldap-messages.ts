// The few messages of RFC 4511 that a check needs, in BER. Pure.
// Not from a library, because ldapts loops for ever on some malformed entries, and that would stop the director.
import { encodeText } from '../../util/decode.js';
import { serverFailure } from '../result.js';

const TAG = {
  boolean: 1,
  integer: 2,
  string: 4,
  enumerated: 10,
  sequence: 0x30,
  password: 0x80,
  requestName: 0x80,
  present: 0x87,
};
const OPERATION = { bind: 0x60, unbind: 0x42, search: 0x63, entry: 0x64, reference: 0x73, extended: 0x77 };
/** The responses to a bind, a search and StartTLS. The last is also the notice of disconnection. */
const RESULTS = [0x61, 0x65, 0x78];
const VERSION = 3;
const BASE_SCOPE = 0;
const NO_ATTRIBUTES = '1.1';
const START_TLS = '1.3.6.1.4.1.1466.20037';
const MOST_LENGTH_BYTES = 4;

export type LdapReply =
  | { readonly kind: 'result'; readonly code: number; readonly message: string }
  | { readonly kind: 'entry'; readonly dn: string }
  | { readonly kind: 'reference' };

export function bindRequest(dn: string, password: string): Buffer {
  return message(
    1,
    element(OPERATION.bind, small(TAG.integer, VERSION), text(dn), text(password, TAG.password)),
  );
}

export function searchRequest(base: string): Buffer {
  const limits = [
    small(TAG.enumerated, 0),
    small(TAG.integer, 0),
    small(TAG.integer, 0),
    small(TAG.boolean, 0),
  ];
  const wanted = [text('objectClass', TAG.present), element(TAG.sequence, text(NO_ATTRIBUTES))];
  return message(
    2,
    element(OPERATION.search, text(base), small(TAG.enumerated, BASE_SCOPE), ...limits, ...wanted),
  );
}

export function startTlsRequest(): Buffer {
  return message(4, element(OPERATION.extended, text(START_TLS, TAG.requestName)));
}

export function unbindRequest(): Buffer {
  return message(3, element(OPERATION.unbind));
}

/** How many more bytes the message that begins with these needs at least. 0 if it is whole. */
export function bytesMissing(start: Buffer): number {
  if (start.length > 0 && start[0] !== TAG.sequence) throw malformed();
  return Math.max(0, extent(start).end - start.length);
}

/** Texts are read as Latin-1. Throws if it is not a reply. */
export function decodeReply(bytes: Buffer): LdapReply {
  const operation = split(split(split(bytes).content).rest);
  if (operation.tag === OPERATION.reference) return { kind: 'reference' };
  const first = split(operation.content);
  if (operation.tag === OPERATION.entry) return { kind: 'entry', dn: first.content.toString('latin1') };
  const { length } = first.content;
  if (!RESULTS.includes(operation.tag) || first.tag !== TAG.enumerated || length < 1 || length > 4)
    throw malformed();
  const diagnostic = split(split(first.rest).rest).content;
  return {
    kind: 'result',
    code: first.content.readUIntBE(0, length),
    message: diagnostic.toString('latin1'),
  };
}

/** Where the content of the first element lies. While its length is not all there, `end` is where that ends. */
function extent(bytes: Buffer): { start: number; end: number } {
  const first = bytes[1] ?? 0;
  if (first < 0x80) return { start: 2, end: 2 + first };
  const count = first - 0x80;
  if (count === 0 || count > MOST_LENGTH_BYTES) throw malformed();
  const start = 2 + count;
  return { start, end: start + (bytes.length < start ? 0 : bytes.readUIntBE(2, count)) };
}

function split(bytes: Buffer): { tag: number; content: Buffer; rest: Buffer } {
  const { start, end } = extent(bytes);
  if (end > bytes.length) throw malformed();
  return { tag: bytes.readUInt8(0), content: bytes.subarray(start, end), rest: bytes.subarray(end) };
}

function element(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  if (content.length < 0x80) return Buffer.concat([Buffer.of(tag, content.length), content]);
  const head = Buffer.of(tag, 0x80 + MOST_LENGTH_BYTES, 0, 0, 0, 0);
  head.writeUInt32BE(content.length, 2);
  return Buffer.concat([head, content]);
}

function message(id: number, operation: Buffer): Buffer {
  return element(TAG.sequence, small(TAG.integer, id), operation);
}

function small(tag: number, value: number): Buffer {
  return element(tag, Buffer.of(value));
}

function text(value: string, tag = TAG.string): Buffer {
  return element(tag, encodeText(value));
}

function malformed(): Error {
  return serverFailure('the reply is not LDAP');
}
