import { addressToBytes } from './address.js';

/** A network, or an address with the length of its network's prefix. */
export interface Prefix {
  readonly address: string;
  readonly prefixLength: number;
}

export function formatPrefix({ address, prefixLength }: Prefix): string {
  return `${address}/${prefixLength}`;
}

export function inPrefix(address: string, prefix: string, length: number): boolean {
  return withHostBits(address, length, false).equals(withHostBits(prefix, length, false));
}

/** The bytes of an address, with those bits that follow the prefix all set or all cleared. */
export function withHostBits(address: string, prefixLength: number, set: boolean): Buffer {
  const bytes = addressToBytes(address);
  for (const [index, byte] of bytes.entries()) {
    const hostBits = 0xff >> Math.min(8, Math.max(0, prefixLength - 8 * index));
    bytes[index] = set ? byte | hostBits : byte & ~hostBits;
  }
  return bytes;
}
