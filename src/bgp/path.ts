// The attributes with which one peer gets one route. Pure.
import type { NextHop } from './next-hop.js';
import { firstOfEach, type PeerPlan } from './peer-plan.js';
import { BGP_DEFAULTS, GRACEFUL_SHUTDOWN, LARGEST_UINT32, type RouteAttributes } from './public/bgp.js';
import type { LinkBandwidth, Path } from './wire/update.js';

/** Some routers take the very largest for "unreachable". */
const DRAINING_MED = LARGEST_UINT32 - 1;
/** Routers compare MEDs only within one AS, and the other directors may each have their own. */
const DRAINING_PREPENDS = 8;
/** FRR keeps it in 32 bits. This is the largest such number that a float holds exactly. */
const MOST_BYTES_PER_SECOND = 2 ** 32 - 2 ** 8;

/** What the service sets. The peer's and the daemon's settings fill in the rest. */
export interface WantedRoute extends RouteAttributes {
  /** The weight that is pooled behind the address. Undefined if no peer is told. */
  readonly weight?: number;
}

export interface PathFacts {
  readonly plan: PeerPlan;
  readonly nextHop: NextHop;
  /** The peer is in our own AS. */
  readonly internal: boolean;
  readonly draining: boolean;
}

export function pathOf(route: WantedRoute, { plan, nextHop, internal, draining }: PathFacts): Path {
  const { localAsn } = plan.session;
  const { med, localPreference, asPath = [], communities = [] } = firstOfEach([route, plan.attributes]);
  const externalPath = asPath.length > 0 ? asPath : [localAsn];
  const path: Path = {
    nextHop: nextHop.address,
    linkLocalNextHop: nextHop.linkLocal,
    // A router takes a path with its own AS for a loop.
    asPath: internal ? asPath.filter((hop) => hop !== localAsn) : externalPath,
    med,
    localPreference: internal ? (localPreference ?? BGP_DEFAULTS.localPreference) : undefined,
    communities,
    linkBandwidth: linkBandwidthOf(route, plan),
  };
  return draining ? leastPreferred(path, internal) : path;
}

/** RFC 8326 leaves it to the router to act on the community. The other attributes move traffic where it does not. */
function leastPreferred(path: Path, internal: boolean): Path {
  const prepends = internal ? [] : Array.from({ length: DRAINING_PREPENDS }, () => path.asPath.slice(0, 1));
  return {
    ...path,
    asPath: [...prepends.flat(), ...path.asPath],
    med: Math.max(path.med ?? 0, DRAINING_MED),
    localPreference: internal ? 0 : undefined,
    communities: [...path.communities, GRACEFUL_SHUTDOWN],
  };
}

function linkBandwidthOf(
  { weight }: WantedRoute,
  { linkBandwidth, session }: PeerPlan,
): LinkBandwidth | undefined {
  if (weight === undefined || !linkBandwidth) return undefined;
  return {
    asn: session.localAsn,
    bytesPerSecond: Math.min((weight * linkBandwidth.bitsPerWeight) / 8, MOST_BYTES_PER_SECOND),
    transitive: linkBandwidth.transitive,
  };
}
