import type { Family } from '../../model/address.js';

export const FAMILIES: readonly Family[] = [4, 6];
export const SAFI_UNICAST = 1;

/** The address family identifier. */
export function afi(family: Family): number {
  return family === 4 ? 1 : 2;
}

/** Undefined for anything but IPv4 and IPv6 unicast. */
export function unicastFamily(identifier: number, safi: number): Family | undefined {
  return safi === SAFI_UNICAST ? FAMILIES.find((family) => afi(family) === identifier) : undefined;
}

/** Numbers of `width` bytes each, in network order. */
export function uints(width: 1 | 2 | 4, ...values: readonly number[]): Buffer {
  const bytes = Buffer.alloc(width * values.length);
  values.forEach((value, index) => bytes.writeUIntBE(value, width * index, width));
  return bytes;
}

/** Reads a peer's bytes in order, and throws what `overrun` gives rather than read past their end. */
export class ByteReader {
  offset = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly overrun: () => Error,
  ) {}

  get left(): number {
    return this.bytes.length - this.offset;
  }

  uint(width: 1 | 2 | 4): number {
    return this.bytes.readUIntBE(this.skip(width), width);
  }

  take(length: number): Buffer {
    return this.bytes.subarray(this.skip(length), this.offset);
  }

  /** Returns the offset before the step. */
  skip(length: number): number {
    if (length > this.left) throw this.overrun();
    this.offset += length;
    return this.offset - length;
  }
}
