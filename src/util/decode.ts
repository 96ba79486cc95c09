import { isUtf8 } from 'node:buffer';

/**
 * A byte that is not part of valid UTF-8 is kept in a string as the lone surrogate U+DC00 plus the byte, as in
 * Python's "surrogateescape". So a password stays a string, and `encodeText` gives back the bytes of its file.
 */
const ESCAPE_BASE = 0xdc00;
const ESCAPED_BYTE = /([\udc80-\udcff])/gu;
/** Windows-1252 keeps curly quotes from 0x91 on, where Latin-1 has control codes. */
const WINDOWS_QUOTES = [0x2018, 0x2019, 0x201c, 0x201d];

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
  if (!hasEscapedBytes(text)) return text;
  const units = Buffer.from(text, 'utf16le');
  for (let index = 0; index < text.length; index++) {
    const code = text.codePointAt(index) ?? 0;
    const byte = code - ESCAPE_BASE;
    if (code > 0xffff) index++;
    else if (byte >= 0x80 && byte <= 0xff)
      units.writeUInt16LE(WINDOWS_QUOTES[byte - 0x91] ?? byte, 2 * index);
  }
  return units.toString('utf16le');
}

/** Reads every byte of a text as Latin-1, also those that are valid UTF-8. */
export function allAsLatin1(text: string): string {
  return readable(
    Array.from(encodeText(text), (byte) => String.fromCharCode(byte < 0x80 ? byte : ESCAPE_BASE + byte)).join(
      '',
    ),
  );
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
  // A loop, as a callback for each byte of a large file that is not text would take seconds and gigabytes.
  const units = Buffer.allocUnsafe(2 * bytes.length);
  let written = 0;
  for (let at = 0; at < bytes.length;) {
    const first = bytes[at] ?? 0;
    const length = first < 0x80 ? 1 : sequenceLength(bytes, at);
    if (length > 1) written += units.write(bytes.toString('utf8', at, at + length), written, 'utf16le');
    else written = units.writeUInt16LE(first < 0x80 ? first : ESCAPE_BASE + first, written);
    at += length;
  }
  return units.toString('utf16le', 0, written);
}

/** The length of the valid character of UTF-8 that starts at `at`, or else 1 (RFC 3629, section 4). */
function sequenceLength(bytes: Buffer, at: number): number {
  const [first, second] = [bytes[at] ?? 0, bytes[at + 1] ?? 0];
  if (first < 0xc2 || first > 0xf4) return 1;
  const least = first === 0xe0 ? 0xa0 : first === 0xf0 ? 0x90 : 0x80;
  const most = first === 0xed ? 0x9f : first === 0xf4 ? 0x8f : 0xbf;
  if (second < least || second > most) return 1;
  const length = first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
  for (let index = 2; index < length; index++) if (((bytes[at + index] ?? 0) & 0xc0) !== 0x80) return 1;
  return length;
}

function byteOf(escaped: string): number {
  return escaped.charCodeAt(0) - ESCAPE_BASE;
}
