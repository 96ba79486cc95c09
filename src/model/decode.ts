/** The text of a file as editors save it: UTF-8, UTF-16 or Latin-1, with any line ending turned into LF. */
export function decodeText(bytes: Uint8Array): string {
  return decodeCharacters(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length))
    .replace(/^\ufeff+/, '')
    .replace(/\r+\n?/g, (ending) => (ending.endsWith('\n') ? '\n' : '\n'.repeat(ending.length)));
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
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    return bytes.toString('latin1').replace(/[\x91-\x94]/g, windowsQuote);
  }
}

/** Windows-1252 keeps curly quotes where Latin-1 has control codes. */
function windowsQuote(character: string): string {
  return '\u2018\u2019\u201c\u201d'.charAt(character.charCodeAt(0) - 0x91);
}
