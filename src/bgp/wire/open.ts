import type { Family } from '../../model/address.js';
import { AS_TRANS } from '../public/bgp.js';
import { afi, FAMILIES, ByteReader, SAFI_UNICAST, uints, unicastFamily } from './bytes.js';
import { frame, MESSAGE } from './frame.js';
import { Notification } from './notification.js';

const VERSION = 4;
const CAPABILITIES_PARAMETER = 2;
/** Marks optional parameters with two-byte lengths (RFC 9072). */
const EXTENDED_PARAMETERS = 255;
const CAPABILITY = { multiprotocol: 1, routeRefresh: 2, extendedNextHop: 5, restart: 64, wideAsn: 65 };
const RESTARTED_FLAG = 0x8000;
const RESTART_TIME_MASK = 0x0fff;
const FORWARDING_KEPT_FLAG = 0x80;

/** What one side offers in its OPEN. */
export interface Open {
  readonly asn: number;
  readonly holdSeconds: number;
  readonly routerId: number;
  readonly families: readonly Family[];
  /** 4-byte AS numbers (RFC 6793). */
  readonly wideAsn: boolean;
  /** IPv4 routes with an IPv6 next hop (RFC 8950). */
  readonly extendedNextHop: boolean;
  /** Graceful restart (RFC 4724). */
  readonly restart: GracefulRestart | undefined;
}

export interface GracefulRestart {
  readonly seconds: number;
  /** The Restart State bit: this is the first session since a restart. */
  readonly restarted: boolean;
  /** The Forwarding State bit. Without it, a router drops the routes that it has kept from the last session. */
  readonly forwardingKept: boolean;
}

export function narrowAsn(asn: number): number {
  return asn > 0xffff ? AS_TRANS : asn;
}

export function encodeOpen(open: Open): Buffer {
  const capability = (code: number, ...value: Buffer[]): Buffer => withLength(code, Buffer.concat(value));
  const capabilities = [
    ...open.families.map((family) =>
      capability(CAPABILITY.multiprotocol, uints(2, afi(family), SAFI_UNICAST)),
    ),
    capability(CAPABILITY.routeRefresh),
  ];
  if (open.extendedNextHop) {
    capabilities.push(capability(CAPABILITY.extendedNextHop, uints(2, afi(4), SAFI_UNICAST, afi(6))));
  }
  if (open.restart) {
    const head = uints(2, (open.restart.restarted ? RESTARTED_FLAG : 0) | open.restart.seconds);
    const flags = open.restart.forwardingKept ? FORWARDING_KEPT_FLAG : 0;
    const kept = open.families.map((family) => uints(1, 0, afi(family), SAFI_UNICAST, flags));
    capabilities.push(capability(CAPABILITY.restart, head, ...kept));
  }
  if (open.wideAsn) capabilities.push(capability(CAPABILITY.wideAsn, uints(4, open.asn)));
  const parameters = withLength(CAPABILITIES_PARAMETER, Buffer.concat(capabilities));
  return frame(
    MESSAGE.open,
    uints(1, VERSION),
    uints(2, narrowAsn(open.asn), open.holdSeconds),
    uints(4, open.routerId),
    uints(1, parameters.length),
    parameters,
  );
}

function withLength(type: number, value: Buffer): Buffer {
  return Buffer.concat([uints(1, type, value.length), value]);
}

const malformed = (): Notification => new Notification('malformed OPEN');

/** Throws a Notification for an OPEN that no configuration could accept. */
export function decodeOpen(body: Buffer): Open {
  const reader = new ByteReader(body, malformed);
  const version = reader.uint(1);
  if (version !== VERSION) {
    throw new Notification('unsupported version', { data: uints(2, VERSION), detail: `BGP-${version}` });
  }
  const [asn, holdSeconds, routerId] = [reader.uint(2), reader.uint(2), reader.uint(4)];
  // A peer that names no family speaks plain BGP-4.
  const open = { asn, holdSeconds, routerId, ...readCapabilities(readParameters(reader, body), [4]) };
  if (asn === 0 || open.asn === 0) throw new Notification('bad peer AS', { detail: 'AS 0 is reserved' });
  if (holdSeconds === 1 || holdSeconds === 2) {
    throw new Notification('unacceptable hold time', { detail: `${holdSeconds}s` });
  }
  if (routerId === 0) throw new Notification('bad BGP identifier', { detail: '0.0.0.0' });
  return open;
}

/** The code and value of each capability. */
function* readParameters(reader: ByteReader, body: Buffer): Generator<[number, ByteReader]> {
  let length = reader.uint(1);
  const extended = length > 0 && body[reader.offset] === EXTENDED_PARAMETERS;
  if (extended) {
    reader.skip(1);
    length = reader.uint(2);
  }
  if (length !== reader.left) throw malformed();
  while (reader.left > 0) {
    const type = reader.uint(1);
    const parameter = new ByteReader(reader.take(reader.uint(extended ? 2 : 1)), malformed);
    if (type !== CAPABILITIES_PARAMETER) {
      throw new Notification('unsupported optional parameter', { detail: `type ${type}` });
    }
    yield* splitCapabilities(parameter);
  }
}

function* splitCapabilities(reader: ByteReader): Generator<[number, ByteReader]> {
  while (reader.left > 0) yield [reader.uint(1), new ByteReader(reader.take(reader.uint(1)), malformed)];
}

/** What the data of an "unsupported capability" names (RFC 5492 section 5). Nothing, if it cannot be read. */
export function decodeUnsupported(data: Buffer): Pick<Open, 'families' | 'extendedNextHop'> {
  try {
    return readCapabilities(splitCapabilities(new ByteReader(data, malformed)), []);
  } catch {
    return { families: [], extendedNextHop: false };
  }
}

type Capabilities = Omit<Open, 'asn' | 'holdSeconds' | 'routerId'> & { asn?: number };

function readCapabilities(
  capabilities: Iterable<[number, ByteReader]>,
  defaultFamilies: readonly Family[],
): Capabilities {
  const offered = new Set<Family | undefined>();
  let wide: { asn: number } | undefined;
  let restart: Open['restart'];
  let extendedNextHop = false;
  for (const [code, value] of capabilities) {
    if (code === CAPABILITY.multiprotocol) {
      if (value.left !== 4) throw malformed();
      offered.add(unicastFamily(value.uint(2), value.uint(2) & 0xff));
    } else if (code === CAPABILITY.wideAsn) {
      if (value.left !== 4) throw malformed();
      wide = { asn: value.uint(4) };
    } else if (code === CAPABILITY.restart) {
      const head = value.uint(2);
      let forwardingKept = false;
      // Each family takes four bytes, of which the last has the flags.
      while (value.left >= 4) if (value.uint(4) & FORWARDING_KEPT_FLAG) forwardingKept = true;
      restart = {
        seconds: head & RESTART_TIME_MASK,
        restarted: (head & RESTARTED_FLAG) !== 0,
        forwardingKept,
      };
    } else if (code === CAPABILITY.extendedNextHop) {
      while (value.left > 0) {
        const [routes, nextHop] = [unicastFamily(value.uint(2), value.uint(2)), value.uint(2)];
        extendedNextHop ||= routes === 4 && nextHop === afi(6);
      }
    }
  }
  const families = offered.size === 0 ? defaultFamilies : FAMILIES.filter((family) => offered.has(family));
  return { ...wide, families, wideAsn: wide !== undefined, extendedNextHop, restart };
}
