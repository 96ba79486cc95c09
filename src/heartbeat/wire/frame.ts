// Heartbeat's two framings of a list of fields. All strings here have one character to each byte.
import type { AuthKeys } from '../public/ha-files.js';
import { isAuthentic, parseSignature, sign } from './authentication.js';

export const LONGEST_FRAME_BYTES = 65_535;
const MOST_FIELDS = 256;
export const TEXT = { start: '>>>\n', end: '<<<\n' };
const NETSTRING = { start: '###\n', end: '%%%\n' };
/** What stands for a line break in a text frame. */
const ESCAPED_NEWLINE = '\x13';

export const STRING = 0;
export const BINARY = 1;

export interface Field {
  readonly name: string;
  readonly value: string;
  /** Beyond STRING and BINARY there are nested messages, lists and compressed data, which stay opaque. */
  readonly type: number;
}

export type Framing = 'text' | 'netstring';

interface Unverified {
  readonly fields: Field[];
  readonly signed: string;
  readonly signature: string;
}

/** What a frame says of itself, which anybody can have written. */
export interface FrameClaim {
  readonly sender: string;
  readonly keyIndex: number;
}

export function encodeFrame(fields: readonly Field[], framing: Framing, keys: AuthKeys): Buffer {
  if (framing === 'text') {
    const lines = fields.map(textLine).join('');
    return Buffer.from(`${TEXT.start}${lines}auth=${sign(lines, keys)}\n${TEXT.end}\0`, 'latin1');
  }
  const items = fields.map(({ name, value, type }) => netstring(`(${type})${name}=${value}`));
  const signed = `${NETSTRING.start}${items.join('')}${NETSTRING.end}`;
  return Buffer.from(signed + netstring(sign(signed, keys)), 'latin1');
}

/** The fields of a frame in either framing, without its signature. */
export function decodeFrame(bytes: Buffer, keys: AuthKeys): Field[] | 'malformed' | 'forged' {
  const frame = splitFrame(bytes);
  if (!frame) return 'malformed';
  return isAuthentic(frame.signed, frame.signature, keys) ? frame.fields : 'forged';
}

export function claimOf(bytes: Buffer): FrameClaim | undefined {
  const frame = splitFrame(bytes);
  const sender = frame?.fields.find(({ name }) => name === 'src')?.value;
  const keyIndex = frame && parseSignature(frame.signature)?.keyIndex;
  return sender === undefined || keyIndex === undefined ? undefined : { sender, keyIndex };
}

function splitFrame(bytes: Buffer): Unverified | undefined {
  if (bytes.length > LONGEST_FRAME_BYTES) return undefined;
  const text = bytes.toString('latin1');
  return text.startsWith(TEXT.start) ? splitText(text) : splitNetstrings(text);
}

function netstring(text: string): string {
  return `${text.length}:${text},`;
}

function textLine({ name, value, type }: Field): string {
  const written =
    type === BINARY
      ? Buffer.from(value, 'latin1').toString('base64')
      : value.replaceAll('\n', ESCAPED_NEWLINE);
  return `${type === STRING ? '' : `(${type})`}${name}=${written}\n`;
}

function splitField(text: string): Field | undefined {
  const [head, type = STRING, name] = /^(?:\((\d)\))?([^=\n]{1,255})=/.exec(text) ?? [];
  return head && name ? { name, value: text.slice(head.length), type: Number(type) } : undefined;
}

function splitText(text: string): Unverified | undefined {
  const end = text.length - TEXT.end.length - (text.endsWith('\0') ? 1 : 0);
  if (!text.startsWith(`\n${TEXT.end}`, end - 1)) return undefined;
  const lines = text.slice(TEXT.start.length, end - 1).split('\n', MOST_FIELDS + 1);
  if (lines.length > MOST_FIELDS) return undefined;
  const fields: Field[] = [];
  let [signed, signature] = ['', ''];
  for (const line of lines) {
    const field = splitField(line);
    if (!field) return undefined;
    if (field.name === 'auth') {
      signature = field.value;
      continue;
    }
    signed += `${line}\n`;
    const value =
      field.type === BINARY
        ? Buffer.from(field.value, 'base64').toString('latin1')
        : field.value.replaceAll(ESCAPED_NEWLINE, '\n');
    fields.push({ ...field, value });
  }
  return { fields, signed, signature };
}

function splitNetstrings(text: string): Unverified | undefined {
  if (!text.startsWith(NETSTRING.start)) return undefined;
  let at = NETSTRING.start.length;
  const next = (): string | undefined => {
    const [head, length] = /^(\d{1,5}):/.exec(text.slice(at, at + 6)) ?? [];
    if (head === undefined) return undefined;
    const start = at + head.length;
    at = start + Number(length) + 1;
    return text[at - 1] === ',' ? text.slice(start, at - 1) : undefined;
  };
  const fields: Field[] = [];
  for (let count = 0; !text.startsWith(NETSTRING.end, at); count++) {
    const field = splitField(next() ?? '');
    if (!field || count === MOST_FIELDS) return undefined;
    // An inner signature is covered by the outer one.
    if (field.name !== 'auth') fields.push(field);
  }
  const signed = text.slice(0, (at += NETSTRING.end.length));
  const signature = next();
  return signature !== undefined && /^\0?$/.test(text.slice(at)) ? { fields, signed, signature } : undefined;
}
