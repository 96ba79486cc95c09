import { createHmac, timingSafeEqual } from 'node:crypto';
import type { AuthKey, AuthKeys } from '../public/ha-files.js';

const CRC_POLYNOMIAL = 0x04c11db7;
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 24;
  for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? CRC_POLYNOMIAL : 0);
  return crc;
});

/** `INDEX DIGEST` for a text that has one character to each byte. */
export function sign(text: string, { sendWith, keys }: AuthKeys): string {
  const key = keys.get(sendWith);
  if (!key) throw new Error(`there is no key ${sendWith}`);
  return `${sendWith} ${digest(text, key)}`;
}

export function parseSignature(signature: string): { keyIndex: number; given: string } | undefined {
  const [, index, given] = /^(\d{1,2}) ([\da-f]{1,64})$/.exec(signature) ?? [];
  return given === undefined ? undefined : { keyIndex: Number(index), given };
}

export function isAuthentic(text: string, signature: string, { keys }: AuthKeys): boolean {
  const { keyIndex = -1, given = '' } = parseSignature(signature) ?? {};
  const key = keys.get(keyIndex);
  if (!key) return false;
  const expected = digest(text, key);
  return given.length === expected.length && timingSafeEqual(Buffer.from(given), Buffer.from(expected));
}

function digest(text: string, { method, secret }: AuthKey): string {
  if (method !== 'crc') return createHmac(method, secret).update(text, 'latin1').digest('hex');
  let crc = 0;
  for (let at = 0; at < text.length; at++)
    crc = (crc << 8) ^ (CRC_TABLE[(crc >>> 24) ^ text.charCodeAt(at)] ?? 0);
  return (~crc >>> 0).toString(16);
}
