// What makes each path attribute malformed, and how that is handled: RFC 7606 section 7, RFC 6793 and RFC 8092.
import type { Cause } from './notification.js';
import { ATTRIBUTE, FLAG } from './update.js';

export interface PeerKind {
  readonly wideAsn: boolean;
  /** In our own AS. */
  readonly internal: boolean;
}

export interface AttributeFault {
  readonly cause: Cause;
  /** The RFC's "attribute discard", "treat-as-withdraw" and "session reset". */
  readonly handling: 'discard' | 'withdraw' | 'reset';
  readonly type?: number;
}

interface AttributeRule {
  readonly flags: number;
  /** Why a value is malformed. */
  readonly check: (value: Buffer, peer: PeerKind) => Cause | undefined;
  /** It has no bearing on the choice of a route, so a malformed one is discarded. */
  readonly dispensable?: boolean;
  /** From another AS it is discarded unread. */
  readonly internalOnly?: boolean;
}

const LAST_ORIGIN = 2;
const LAST_SEGMENT_TYPE = 4;
const WELL_KNOWN = FLAG.transitive;
const PASSED_ON = FLAG.optional | FLAG.transitive;

const lengthOf = (bytes: number) => (value: Buffer) => lengthFault(value.length === bytes);
const listOf = (bytes: number) => (value: Buffer) =>
  lengthFault(value.length > 0 && value.length % bytes === 0);
const asnBytes = ({ wideAsn }: PeerKind): number => (wideAsn ? 4 : 2);

const RULES: Readonly<Record<number, AttributeRule>> = {
  [ATTRIBUTE.origin]: {
    flags: WELL_KNOWN,
    check: (value) => lengthOf(1)(value) ?? (value.readUInt8() > LAST_ORIGIN ? 'invalid ORIGIN' : undefined),
  },
  [ATTRIBUTE.asPath]: { flags: WELL_KNOWN, check: (value, peer) => pathFault(value, asnBytes(peer)) },
  // A next hop that no host can have makes the route useless, but not malformed (RFC 4271 section 6.3).
  [ATTRIBUTE.nextHop]: { flags: WELL_KNOWN, check: lengthOf(4) },
  [ATTRIBUTE.med]: { flags: FLAG.optional, check: lengthOf(4) },
  [ATTRIBUTE.localPreference]: { flags: WELL_KNOWN, check: lengthOf(4), internalOnly: true },
  [ATTRIBUTE.atomicAggregate]: { flags: WELL_KNOWN, check: lengthOf(0), dispensable: true },
  [ATTRIBUTE.aggregator]: {
    flags: PASSED_ON,
    check: (value, peer) => lengthOf(asnBytes(peer) + 4)(value),
    dispensable: true,
  },
  [ATTRIBUTE.communities]: { flags: PASSED_ON, check: listOf(4) },
  [ATTRIBUTE.originatorId]: { flags: FLAG.optional, check: lengthOf(4), internalOnly: true },
  [ATTRIBUTE.clusterList]: { flags: FLAG.optional, check: listOf(4), internalOnly: true },
  [ATTRIBUTE.extendedCommunities]: { flags: PASSED_ON, check: listOf(8) },
  [ATTRIBUTE.widePath]: { flags: PASSED_ON, check: (value) => pathFault(value, 4), dispensable: true },
  [ATTRIBUTE.wideAggregator]: { flags: PASSED_ON, check: lengthOf(8), dispensable: true },
  [ATTRIBUTE.ipv6ExtendedCommunities]: { flags: PASSED_ON, check: listOf(20) },
  [ATTRIBUTE.largeCommunities]: { flags: PASSED_ON, check: listOf(12) },
};

/** The attribute's fault, or none. It must not be one of the two that hold prefixes. */
export function attributeFault(
  { flags, type, value }: { flags: number; type: number; value: Buffer },
  peer: PeerKind,
): AttributeFault[] {
  const rule = RULES[type];
  if (!rule) {
    return flags & FLAG.optional
      ? []
      : [{ cause: 'unrecognized well-known attribute', handling: 'reset', type }];
  }
  if (rule.internalOnly && !peer.internal) return [];
  const cause = (flags & PASSED_ON) === rule.flags ? rule.check(value, peer) : 'attribute flags error';
  return cause === undefined ? [] : [{ cause, handling: rule.dispensable ? 'discard' : 'withdraw', type }];
}

function lengthFault(isRight: boolean): Cause | undefined {
  return isRight ? undefined : 'attribute length error';
}

function pathFault(path: Buffer, width: number): Cause | undefined {
  let offset = 0;
  while (offset < path.length) {
    const [type = 0, count = 0] = [path[offset], path[offset + 1]];
    if (type < 1 || type > LAST_SEGMENT_TYPE || count === 0) return 'malformed AS_PATH';
    offset += 2 + count * width;
  }
  return offset === path.length ? undefined : 'malformed AS_PATH';
}
