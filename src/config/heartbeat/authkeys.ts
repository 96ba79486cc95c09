import { wholeNumber } from '../../cluster/public/floating-address.js';
import type { AuthKey, AuthKeys, AuthMethod } from '../../heartbeat/public/ha-files.js';
import { isPublished } from '../../heartbeat/public/published-keys.js';
import { decodeText } from '../../util/decode.js';
import { Diagnostics, type Diagnostic, type Parsed } from '../../util/diagnostic.js';
import { colourCodesIn } from '../../util/text.js';

const METHODS: readonly AuthMethod[] = ['crc', 'md5', 'sha1', 'sha256'];
const HIGHEST_INDEX = 15;
const SHORTEST_GOOD_KEY = 16;
const USAGE = `expected "auth NUMBER" or "NUMBER METHOD KEY", with a number from 0 to ${HIGHEST_INDEX}`;
const PUBLISHED =
  'this key is published in a sample or a manual, so anybody can join the cluster; "openssl rand -hex 32" makes a good one';

/** Reads authkeys. No message quotes the file, as any word of it may be a key. */
export function parseAuthkeys(bytes: Uint8Array, file: string): Parsed<AuthKeys> {
  const diagnostics = new Diagnostics(file);
  const keys = new Map<number, AuthKey>();
  let sending: { index: number; line: number } | undefined;
  for (const [offset, text] of linesAsBytes(bytes).entries()) {
    const line = offset + 1;
    // A # inside a word belongs to it, as it does for Heartbeat.
    const [first, second = '', ...rest] = text.match(/[^ \t\f\v]+/g) ?? [];
    // Text that was pasted from a web page has no-break spaces in its empty lines.
    if (first === undefined || first.startsWith('#') || /^[\s\xc2]*$/.test(text)) continue;
    const isAuth = first.toLowerCase() === 'auth';
    const index = wholeNumber(isAuth ? second : first, HIGHEST_INDEX);
    if (index === undefined) {
      diagnostics.error(line, colourCodesIn(text) ?? USAGE);
    } else if (isAuth ? sending : keys.has(index)) {
      diagnostics.error(line, isAuth ? 'there is more than one auth line' : `key ${index} is defined twice`);
    } else if (isAuth) {
      sending = { index, line };
    } else {
      const key = readKey(second, rest, line, diagnostics);
      if (key) keys.set(index, key);
    }
  }
  if (!diagnostics.failed && !sending)
    diagnostics.error(1, 'there is no "auth NUMBER" line to choose the key');
  if (!diagnostics.failed && sending && !keys.has(sending.index)) {
    diagnostics.error(sending.line, `there is no key ${sending.index}`);
  }
  return diagnostics.finish(sending && { sendWith: sending.index, keys });
}

/** A published key is only a warning to the daemon, so that a cluster that has one keeps running. */
export function refusePublishedKeys(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  return diagnostics.map((found) => (found.message === PUBLISHED ? { ...found, severity: 'error' } : found));
}

/** One character to each byte: Heartbeat takes a key as it stands, whatever its encoding. */
function linesAsBytes(bytes: Uint8Array): string[] {
  const isUtf16 = bytes.subarray(0, 4).includes(0);
  const text = Buffer.from(isUtf16 ? Buffer.from(decodeText(bytes)) : bytes).toString('latin1');
  return text.replace(/^(?:\xef\xbb\xbf)+/, '').split(/\r\n?|\n/);
}

function readKey(name: string, words: string[], line: number, diagnostics: Diagnostics): AuthKey | undefined {
  const method = METHODS.find((known) => known === name.toLowerCase());
  const [secret = '', extra] = words;
  if (method === 'crc') {
    diagnostics.warning(
      line,
      'crc has no key: whoever can send a packet to this node can take its resources away',
    );
    return { method, secret: new Uint8Array() };
  }
  if (method === undefined || secret === '') {
    diagnostics.error(
      line,
      method ? `${method} needs a key` : `the method must be one of ${METHODS.join(', ')}`,
    );
    return undefined;
  }
  if (extra !== undefined && !extra.startsWith('#'))
    diagnostics.warning(line, 'only the first word is the key');
  const key = { method, secret: Uint8Array.from(Buffer.from(secret, 'latin1')) };
  if (isPublished(key)) {
    diagnostics.warning(line, PUBLISHED);
  } else if (secret.length < SHORTEST_GOOD_KEY) {
    diagnostics.note(line, 'the key is short enough to be guessed; "openssl rand -hex 32" makes a good one');
  }
  return key;
}
