import { isUtf8 } from 'node:buffer';

/**
 * A byte that is not part of valid UTF-8 is kept in a string as the lone surrogate U+DC00 plus the byte, as in
 * Python's "surrogateescape". So a password stays a string, and `encodeText` gives back the bytes of its file.
 */
const ESCAPE_BASE = 0xdc00;
const ESCAPED_BYTE = /([\udc80-\udcff])/gu;
/** In bytes read as Latin-1: one valid character of UTF-8 (RFC 3629, section 4), or else one byte beyond ASCII. */
const SEQUENCE_OR_BYTE =
  /[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}|[\x80-\xff]/g;

/** The text of a file as editors save it: UTF-8, UTF-16, Latin-1 or a mixture, with any line ending turned into LF. */
export function decodeText(bytes: Uint8Array): string {
  return readable(decodeLossless(bytes));
}

/** As `decodeText`, but bytes that are not UTF-8 are escaped. For files that hold passwords. */
export function decodeLossless(bytes: Uint8Array): string {
  return decodeCharacters(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length))
    .replace(/^\ufeff+/, '')
    .replace(/\r+\n?/g, (ending) => (ending.endsWith('\n') ? '\n' : '\n'.repeat(ending.length)));
}

/** The bytes to send for a text: UTF-8, and each escaped byte as itself. */
export function encodeText(text: string): Buffer {
  if (!hasEscapedBytes(text)) return Buffer.from(text);
  return Buffer.concat(
    text
      .split(ESCAPED_BYTE)
      .map((part, index) => (index % 2 === 0 ? Buffer.from(part) : Buffer.of(byteOf(part)))),
  );
}

export function hasEscapedBytes(text: string): boolean {
  return text.search(ESCAPED_BYTE) >= 0;
}

/** Reads each escaped byte as Latin-1. The length stays the same. */
export function readable(text: string): string {
  return text.replace(ESCAPED_BYTE, (escaped) => fromLatin1(String.fromCharCode(byteOf(escaped))));
}

/** Reads every byte of a text as Latin-1, also those that are valid UTF-8. */
export function allAsLatin1(text: string): string {
  return fromLatin1(encodeText(text).toString('latin1'));
}

/** Decodes the `%XX` escapes in a URL's user or password, whichever bytes they stand for. */
export function percentDecoded(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (run) => decodeUtf8(Buffer.from(run.replaceAll('%', ''), 'hex')));
}

/** Writes the escaped bytes in the user and password of each URL as `%XX`. `percent` is how the file writes "%". */
export function escapeUrlLogins(text: string, percent = '%'): string {
  const asPercent = (escaped: string): string => percent + byteOf(escaped).toString(16);
  return text.replace(/:\/\/[^\s/]*@/g, (login) => login.replace(ESCAPED_BYTE, asPercent));
}

function decodeCharacters(bytes: Buffer): string {
  const [first, second] = bytes;
  // Without a byte order mark, UTF-16 shows as a zero beside the first, ASCII, character.
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return bytes.toString('utf16le');
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) {
    return Buffer.from(bytes.subarray(0, bytes.length & ~1))
      .swap16()
      .toString('utf16le');
  }
  return decodeUtf8(bytes);
}

function decodeUtf8(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes
    .toString('latin1')
    .replace(SEQUENCE_OR_BYTE, (found) =>
      found.length > 1
        ? Buffer.from(found, 'latin1').toString()
        : String.fromCharCode(ESCAPE_BASE + found.charCodeAt(0)),
    );
}

function byteOf(escaped: string): number {
  return escaped.charCodeAt(0) - ESCAPE_BASE;
}

/** Windows-1252 keeps curly quotes where Latin-1 has control codes. */
function fromLatin1(text: string): string {
  return text.replace(/[\x91-\x94]/g, (code) => '\u2018\u2019\u201c\u201d'.charAt(code.charCodeAt(0) - 0x91));
}
