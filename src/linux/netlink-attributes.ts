// The type-length-value attributes of <linux/netlink.h>. Numbers are in host order unless a name says otherwise.

const HEADER_BYTES = 4;
const NLA_F_NESTED = 0x8000;
const NLA_TYPE_MASK = 0x3fff;

export function aligned(length: number): number {
  return (length + 3) & ~3;
}

function bytes(type: number, value: Uint8Array): Buffer {
  const encoded = Buffer.allocUnsafe(aligned(HEADER_BYTES + value.length)).fill(0);
  encoded.writeUInt16LE(HEADER_BYTES + value.length, 0);
  encoded.writeUInt16LE(type, 2);
  encoded.set(value, HEADER_BYTES);
  return encoded;
}

function unsigned(size: number): (type: number, value: number) => Buffer {
  return (type, value) => {
    const encoded = Buffer.allocUnsafe(size);
    encoded.writeUIntLE(value, 0, size);
    return bytes(type, encoded);
  };
}

/** Encoders of one attribute each. */
export const attribute = {
  bytes,
  u8: unsigned(1),
  u16: unsigned(2),
  u32: unsigned(4),
  /** In network order, as ports are. */
  be16: (type: number, value: number): Buffer => bytes(type, Uint8Array.of(value >> 8, value & 0xff)),
  string: (type: number, value: string): Buffer => bytes(type, Buffer.from(`${value}\0`)),
  nested: (type: number, inner: readonly Buffer[]): Buffer =>
    bytes(type | NLA_F_NESTED, Buffer.concat(inner)),
};

/** The attributes in a part of a message. A getter gives undefined for one that is absent or too short. */
export class NetlinkAttributes {
  private readonly offsets: (number | undefined)[] = [];

  constructor(
    private readonly buffer: Buffer,
    start = 0,
    end = buffer.length,
  ) {
    for (let offset = start; offset + HEADER_BYTES <= end;) {
      const length = buffer.readUInt16LE(offset);
      if (length < HEADER_BYTES || offset + length > end) break;
      this.offsets[buffer.readUInt16LE(offset + 2) & NLA_TYPE_MASK] = offset;
      offset += aligned(length);
    }
  }

  bytes(type: number): Buffer | undefined {
    const start = this.find(type, 0);
    return start === undefined ? undefined : this.buffer.subarray(start, this.endOf(start));
  }

  u8(type: number): number | undefined {
    return this.unsigned(type, 1);
  }

  u16(type: number): number | undefined {
    return this.unsigned(type, 2);
  }

  u32(type: number): number | undefined {
    return this.unsigned(type, 4);
  }

  /** Exact up to 2^53, and rounded beyond. */
  u64(type: number): number | undefined {
    const start = this.find(type, 8);
    if (start === undefined) return undefined;
    return this.buffer.readUInt32LE(start) + this.buffer.readUInt32LE(start + 4) * 2 ** 32;
  }

  be16(type: number): number | undefined {
    const start = this.find(type, 2);
    return start === undefined ? undefined : this.buffer.readUInt16BE(start);
  }

  string(type: number): string | undefined {
    return this.bytes(type)?.toString().split('\0', 1)[0];
  }

  nested(type: number): NetlinkAttributes | undefined {
    const start = this.find(type, 0);
    return start === undefined ? undefined : new NetlinkAttributes(this.buffer, start, this.endOf(start));
  }

  private unsigned(type: number, size: number): number | undefined {
    const start = this.find(type, size);
    return start === undefined ? undefined : this.buffer.readUIntLE(start, size);
  }

  /** Where the value starts, if it has at least `size` bytes. */
  private find(type: number, size: number): number | undefined {
    const offset = this.offsets[type];
    if (offset === undefined) return undefined;
    const start = offset + HEADER_BYTES;
    return start + size <= this.endOf(start) ? start : undefined;
  }

  private endOf(start: number): number {
    return start - HEADER_BYTES + this.buffer.readUInt16LE(start - HEADER_BYTES);
  }
}
