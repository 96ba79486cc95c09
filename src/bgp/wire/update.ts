import { addressToBytes, familyOf, hostPrefixLength, type Family } from '../../model/address.js';
import { afi, SAFI_UNICAST, uints } from './bytes.js';
import { frame, LARGEST_BODY_BYTES, MESSAGE } from './frame.js';
import { narrowAsn } from './open.js';

export const ATTRIBUTE = {
  origin: 1,
  asPath: 2,
  nextHop: 3,
  med: 4,
  localPreference: 5,
  atomicAggregate: 6,
  aggregator: 7,
  communities: 8,
  originatorId: 9,
  clusterList: 10,
  reach: 14,
  unreach: 15,
  extendedCommunities: 16,
  widePath: 17,
  wideAggregator: 18,
  ipv6ExtendedCommunities: 25,
  largeCommunities: 32,
} as const;
export const FLAG = { optional: 0x80, transitive: 0x40, extendedLength: 0x10 } as const;
const ORIGIN_IGP = 0;
const AS_SEQUENCE = 2;
/** The two types that the extended community comes in, and its subtype. */
const LINK_BANDWIDTH = { transitive: 0x00, nonTransitive: 0x40, subtype: 0x04 };

export interface LinkBandwidth {
  readonly asn: number;
  readonly bytesPerSecond: number;
  readonly transitive: boolean;
}

/** The attributes of a route as one peer gets them. */
export interface Path {
  readonly nextHop: string;
  readonly linkLocalNextHop: string | undefined;
  readonly asPath: readonly number[];
  readonly med: number | undefined;
  readonly localPreference: number | undefined;
  readonly communities: readonly string[];
  readonly linkBandwidth: LinkBandwidth | undefined;
}

/** UPDATEs that announce host routes of one family, as many to a message as fit. */
export function encodeAnnouncements(
  family: Family,
  addresses: readonly string[],
  path: Path,
  wideAsn: boolean,
): Buffer[] {
  const nextHops = [path.nextHop, path.linkLocalNextHop].filter((address) => address !== undefined);
  const nextHop = Buffer.concat(nextHops.map(addressToBytes));
  if (family === 4 && familyOf(path.nextHop) === 4) {
    const attributes = encodePath(path, wideAsn, nextHop);
    return pack(family, addresses, (prefixes) => [uints(2, 0, attributes.length), attributes, prefixes]);
  }
  const others = encodePath(path, wideAsn, undefined);
  const head = [uints(2, afi(family)), uints(1, SAFI_UNICAST, nextHop.length), nextHop, uints(1, 0)];
  // RFC 7606 wants the attribute that holds the prefixes first.
  return pack(family, addresses, (prefixes) =>
    onlyAttributes(attribute(FLAG.optional, ATTRIBUTE.reach, ...head, prefixes), others),
  );
}

export function encodeWithdrawals(family: Family, addresses: readonly string[]): Buffer[] {
  return pack(family, addresses, (prefixes) => withdrawal(family, prefixes));
}

/** Says that the first routes are all sent (RFC 4724). */
export function encodeEndOfRib(family: Family): Buffer {
  return frame(MESSAGE.update, ...withdrawal(family, Buffer.alloc(0)));
}

function withdrawal(family: Family, prefixes: Buffer): Buffer[] {
  if (family === 4) return [uints(2, prefixes.length), prefixes, uints(2, 0)];
  const head = [uints(2, afi(family)), uints(1, SAFI_UNICAST)];
  return onlyAttributes(attribute(FLAG.optional, ATTRIBUTE.unreach, ...head, prefixes));
}

function onlyAttributes(...attributes: Buffer[]): Buffer[] {
  const all = Buffer.concat(attributes);
  return [uints(2, 0, all.length), all];
}

function pack(family: Family, addresses: readonly string[], body: (prefixes: Buffer) => Buffer[]): Buffer[] {
  const bits = hostPrefixLength(family);
  // One byte is kept for an attribute's length, which grows to two.
  const room = LARGEST_BODY_BYTES - Buffer.concat(body(Buffer.alloc(0))).length - 1;
  const perMessage = Math.floor(room / (1 + bits / 8));
  if (perMessage < 1) throw new RangeError('the attributes do not fit in a message');
  const messages: Buffer[] = [];
  for (let first = 0; first < addresses.length; first += perMessage) {
    const batch = addresses.slice(first, first + perMessage);
    const prefixes = Buffer.concat(batch.flatMap((address) => [uints(1, bits), addressToBytes(address)]));
    messages.push(frame(MESSAGE.update, ...body(prefixes)));
  }
  return messages;
}

function encodePath(path: Path, wideAsn: boolean, nextHop: Buffer | undefined): Buffer {
  const { asPath, med, localPreference, linkBandwidth } = path;
  const passedOn = FLAG.optional | FLAG.transitive;
  const communities = [...new Set(path.communities)].map((text) => text.split(':').map(Number));
  const standard = communities.filter((parts) => parts.length === 2).flat();
  const large = communities.filter((parts) => parts.length === 3).flat();
  const narrowed = !wideAsn && asPath.some((asn) => narrowAsn(asn) !== asn);
  const sequence = wideAsn ? encodeSequence(4, asPath) : encodeSequence(2, asPath.map(narrowAsn));
  const attributes = [
    attribute(FLAG.transitive, ATTRIBUTE.origin, uints(1, ORIGIN_IGP)),
    attribute(FLAG.transitive, ATTRIBUTE.asPath, sequence),
    nextHop !== undefined && attribute(FLAG.transitive, ATTRIBUTE.nextHop, nextHop),
    med !== undefined && attribute(FLAG.optional, ATTRIBUTE.med, uints(4, med)),
    localPreference !== undefined &&
      attribute(FLAG.transitive, ATTRIBUTE.localPreference, uints(4, localPreference)),
    standard.length > 0 && attribute(passedOn, ATTRIBUTE.communities, uints(2, ...standard)),
    linkBandwidth !== undefined &&
      attribute(passedOn, ATTRIBUTE.extendedCommunities, encodeLinkBandwidth(linkBandwidth)),
    narrowed && attribute(passedOn, ATTRIBUTE.widePath, encodeSequence(4, asPath)),
    large.length > 0 && attribute(passedOn, ATTRIBUTE.largeCommunities, uints(4, ...large)),
  ];
  return Buffer.concat(attributes.filter((bytes) => bytes !== false));
}

function encodeLinkBandwidth({ asn, bytesPerSecond, transitive }: LinkBandwidth): Buffer {
  const type = transitive ? LINK_BANDWIDTH.transitive : LINK_BANDWIDTH.nonTransitive;
  const bandwidth = Buffer.alloc(4);
  bandwidth.writeFloatBE(bytesPerSecond);
  return Buffer.concat([uints(1, type, LINK_BANDWIDTH.subtype), uints(2, narrowAsn(asn)), bandwidth]);
}

function encodeSequence(width: 2 | 4, asPath: readonly number[]): Buffer {
  if (asPath.length === 0) return Buffer.alloc(0);
  return Buffer.concat([uints(1, AS_SEQUENCE, asPath.length), uints(width, ...asPath)]);
}

function attribute(flags: number, type: number, ...parts: Buffer[]): Buffer {
  const value = Buffer.concat(parts);
  const long = value.length > 0xff;
  const head = uints(1, long ? flags | FLAG.extendedLength : flags, type);
  return Buffer.concat([head, uints(long ? 2 : 1, value.length), value]);
}
