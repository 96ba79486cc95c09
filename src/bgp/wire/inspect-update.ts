import { hostPrefixLength, type Family } from '../../model/address.js';
import { ByteReader, uints, unicastFamily } from './bytes.js';
import { Notification, type Cause } from './notification.js';
import { ATTRIBUTE, FLAG } from './update.js';

// A peer's routes are checked as RFC 4271 section 6.3 says, and then dropped. Optional transitive attributes
// are left unread: a router passes them on from anywhere, and a bad one must not cost us the peering.

const SHAPES: Readonly<Record<number, { flags: number; length?: number }>> = {
  [ATTRIBUTE.origin]: { flags: FLAG.transitive, length: 1 },
  [ATTRIBUTE.asPath]: { flags: FLAG.transitive },
  [ATTRIBUTE.nextHop]: { flags: FLAG.transitive, length: 4 },
  [ATTRIBUTE.med]: { flags: FLAG.optional, length: 4 },
  [ATTRIBUTE.localPreference]: { flags: FLAG.transitive, length: 4 },
  [ATTRIBUTE.atomicAggregate]: { flags: FLAG.transitive, length: 0 },
  [ATTRIBUTE.reach]: { flags: FLAG.optional },
  [ATTRIBUTE.unreach]: { flags: FLAG.optional },
};
const LAST_ORIGIN = 2;
const LAST_SEGMENT_TYPE = 4;
const FIRST_MULTICAST_OCTET = 224;

const badList = (): Notification => new Notification('malformed attribute list');
const badNetwork = (): Notification => new Notification('invalid network field');
const badPath = (): Notification => new Notification('malformed AS_PATH');

/** Throws a Notification if the body of an UPDATE is malformed. */
export function inspectUpdate(body: Buffer, wideAsn: boolean): void {
  const reader = new ByteReader(body, badList);
  const withdrawn = reader.take(reader.uint(2));
  const types = inspectAttributes(reader.take(reader.uint(2)), wideAsn);
  const announced = reader.take(reader.left);
  const mandatory: number[] = [];
  if (announced.length > 0 || types.has(ATTRIBUTE.reach)) mandatory.push(ATTRIBUTE.origin, ATTRIBUTE.asPath);
  if (announced.length > 0) mandatory.push(ATTRIBUTE.nextHop);
  const missing = mandatory.find((type) => !types.has(type));
  if (missing !== undefined) {
    throw new Notification('missing well-known attribute', { data: uints(1, missing) });
  }
  for (const prefixes of [withdrawn, announced]) {
    inspectPrefixes(new ByteReader(prefixes, badNetwork), 4, badNetwork);
  }
}

function inspectAttributes(bytes: Buffer, wideAsn: boolean): Set<number> {
  const reader = new ByteReader(bytes, badList);
  const types = new Set<number>();
  while (reader.left > 0) {
    const start = reader.offset;
    const [flags, type] = [reader.uint(1), reader.uint(1)];
    const value = reader.take(reader.uint(flags & FLAG.extendedLength ? 2 : 1));
    if (types.has(type)) throw badList();
    types.add(type);
    const fault = (cause: Cause): Notification =>
      new Notification(cause, { data: bytes.subarray(start, reader.offset), detail: `attribute ${type}` });
    const shape = SHAPES[type];
    if (!shape) {
      if (flags & FLAG.optional) continue;
      throw fault('unrecognized well-known attribute');
    }
    if ((flags & (FLAG.optional | FLAG.transitive | FLAG.partial)) !== shape.flags) {
      throw fault('attribute flags error');
    }
    if (value.length !== (shape.length ?? value.length)) throw fault('attribute length error');
    if (type === ATTRIBUTE.origin && value.readUInt8() > LAST_ORIGIN) throw fault('invalid ORIGIN');
    if (type === ATTRIBUTE.nextHop && value.readUInt8() >= FIRST_MULTICAST_OCTET) {
      throw fault('invalid NEXT_HOP');
    }
    if (type === ATTRIBUTE.asPath) inspectAsPath(value, wideAsn ? 4 : 2);
    if (type === ATTRIBUTE.reach || type === ATTRIBUTE.unreach) {
      inspectMultiprotocol(value, type === ATTRIBUTE.reach, () => fault('optional attribute error'));
    }
  }
  return types;
}

function inspectAsPath(value: Buffer, width: number): void {
  const reader = new ByteReader(value, badPath);
  while (reader.left > 0) {
    const [type, count] = [reader.uint(1), reader.uint(1)];
    if (type < 1 || type > LAST_SEGMENT_TYPE || count === 0) throw badPath();
    reader.skip(count * width);
  }
}

function inspectMultiprotocol(value: Buffer, hasNextHop: boolean, fault: () => Notification): void {
  const reader = new ByteReader(value, fault);
  const family = unicastFamily(reader.uint(2), reader.uint(1));
  // A reserved byte follows the next hop.
  if (hasNextHop) reader.skip(reader.uint(1) + 1);
  if (family) inspectPrefixes(reader, family, fault);
}

function inspectPrefixes(reader: ByteReader, family: Family, fault: () => Notification): void {
  while (reader.left > 0) {
    const bits = reader.uint(1);
    if (bits > hostPrefixLength(family)) throw fault();
    reader.skip(Math.ceil(bits / 8));
  }
}
