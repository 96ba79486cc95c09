// Checks a peer's UPDATE as RFC 7606 says. Its routes are dropped either way, so "treat-as-withdraw" and
// "attribute discard" leave nothing to do but log. Only a message whose prefixes cannot be found ends the session.
import { bytesToAddress, hostPrefixLength, type Family } from '../../model/address.js';
import { attributeFault, type AttributeFault, type PeerKind } from './attribute-rules.js';
import { ByteReader, unicastFamily } from './bytes.js';
import { Notification } from './notification.js';
import { ATTRIBUTE, FLAG } from './update.js';

/** By the family of the routes. An IPv6 next hop may be followed by a link-local one (RFC 2545, 8950). */
const NEXT_HOP_BYTES = { 4: [4, 16, 32], 6: [16, 32] } as const satisfies Record<Family, readonly number[]>;

interface Attribute {
  readonly flags: number;
  readonly type: number;
  readonly value: Buffer;
  /** With its header, for a NOTIFICATION to quote. */
  readonly bytes: Buffer;
}

/** What an UPDATE or one of its attributes was found to hold. */
interface UpdateContents {
  /** Only the first is kept, for the log. */
  firstPrefix: string | undefined;
  readonly faults: AttributeFault[];
}

const badList = (): Notification => new Notification('malformed attribute list');
const badNetwork = (): Notification => new Notification('invalid network field');

/** Describes a fault that the session survives, if there is one. Throws a Notification for any other. */
export function inspectUpdate(body: Buffer, peer: PeerKind): string | undefined {
  const reader = new ByteReader(body, badList);
  const withdrawn = reader.take(reader.uint(2));
  const { attributes, truncated } = splitAttributes(reader.take(reader.uint(2)));
  inspectPrefixes(new ByteReader(withdrawn, badNetwork), 4, badNetwork);
  const hasPlainRoutes = reader.left > 0;
  const found: UpdateContents = {
    firstPrefix: inspectPrefixes(new ByteReader(reader.take(reader.left), badNetwork), 4, badNetwork),
    faults: truncated ? [{ cause: 'malformed attribute list', handling: 'withdraw' }] : [],
  };
  const types = new Set<number>();
  for (const attribute of attributes) {
    const { type } = attribute;
    const holdsPrefixes = type === ATTRIBUTE.reach || type === ATTRIBUTE.unreach;
    if (holdsPrefixes && types.has(type)) throw badList();
    if (holdsPrefixes) inspectMultiprotocol(attribute, found);
    else if (types.has(type))
      found.faults.push({ cause: 'malformed attribute list', handling: 'discard', type });
    else found.faults.push(...attributeFault(attribute, peer));
    types.add(type);
  }
  const hasRoutes = hasPlainRoutes || types.has(ATTRIBUTE.reach);
  const mandatory = [ATTRIBUTE.origin, ATTRIBUTE.asPath, ...(hasPlainRoutes ? [ATTRIBUTE.nextHop] : [])];
  const missing = hasRoutes ? mandatory.find((type) => !types.has(type)) : undefined;
  if (missing !== undefined) {
    found.faults.push({ cause: 'missing well-known attribute', handling: 'withdraw', type: missing });
  }
  // Section 5.2: a bad attribute and no route to go with it suggest that the routes were missed.
  const fatal = found.faults.find(
    ({ handling }) => handling === 'reset' || (handling === 'withdraw' && !hasRoutes),
  );
  if (fatal)
    throw refusal(
      fatal.cause,
      attributes.find(({ type }) => type === fatal.type),
    );
  return describe(found);
}

function describe({ faults: [fault], firstPrefix }: UpdateContents): string | undefined {
  if (!fault) return undefined;
  const attribute = fault.type === undefined ? '' : `, attribute ${fault.type}`;
  return `${fault.cause}${attribute}${firstPrefix === undefined ? '' : `, for ${firstPrefix}`}`;
}

function refusal(cause: AttributeFault['cause'], attribute: Attribute | undefined): Notification {
  return new Notification(
    cause,
    attribute && { data: attribute.bytes, detail: `attribute ${attribute.type}` },
  );
}

/** `truncated` is set if the last attribute runs past the end of the list (section 4). */
function splitAttributes(list: Buffer): { attributes: Attribute[]; truncated: boolean } {
  const attributes: Attribute[] = [];
  for (let start = 0; start < list.length;) {
    const [flags = 0, type = 0] = [list[start], list[start + 1]];
    const lengthBytes = flags & FLAG.extendedLength ? 2 : 1;
    const valueStart = start + 2 + lengthBytes;
    const end = valueStart > list.length ? Infinity : valueStart + list.readUIntBE(start + 2, lengthBytes);
    if (end > list.length) return { attributes, truncated: true };
    attributes.push({ flags, type, value: list.subarray(valueStart, end), bytes: list.subarray(start, end) });
    start = end;
  }
  return { attributes, truncated: false };
}

/** Sections 5.3 and 7.11. */
function inspectMultiprotocol(attribute: Attribute, found: UpdateContents): void {
  const { flags, type, value } = attribute;
  if ((flags & (FLAG.optional | FLAG.transitive)) !== FLAG.optional) {
    throw refusal('attribute flags error', attribute);
  }
  const fault = (): Notification => refusal('optional attribute error', attribute);
  const reader = new ByteReader(value, fault);
  const family = unicastFamily(reader.uint(2), reader.uint(1));
  if (type === ATTRIBUTE.unreach) return void (family && inspectPrefixes(reader, family, fault));
  const nextHopBytes = reader.take(reader.uint(1)).length;
  // A reserved byte follows the next hop.
  reader.skip(1);
  if (!family) return;
  if (NEXT_HOP_BYTES[family].some((expected) => expected === nextHopBytes)) {
    const first = inspectPrefixes(reader, family, fault);
    found.firstPrefix ??= first;
  } else {
    // In place of a reset we may ignore the family's routes from now on, and we ignore them all.
    found.faults.push({ cause: 'invalid NEXT_HOP', handling: 'discard', type });
  }
}

/** Returns the first prefix, as text. */
function inspectPrefixes(reader: ByteReader, family: Family, fault: () => Notification): string | undefined {
  let first: string | undefined;
  while (reader.left > 0) {
    const bits = reader.uint(1);
    if (bits > hostPrefixLength(family)) throw fault();
    const bytes = reader.take(Math.ceil(bits / 8));
    first ??= `${bytesToAddress(Buffer.concat([bytes], hostPrefixLength(family) / 8))}/${bits}`;
  }
  return first;
}
