/** Path attributes that can be set for the whole daemon and for one service. */
export interface RouteAttributes {
  readonly med?: number;
  readonly localPreference?: number;
  /** The whole path. The local AS if undefined. */
  readonly asPath?: readonly number[];
  /** `65000:1`, or large: `65000:1:2`. */
  readonly communities?: readonly string[];
}

export interface ServiceRoute extends RouteAttributes {
  readonly announce: boolean;
  /** What to announce for a service that is known by a mark, and so has no address of its own. */
  readonly addresses?: readonly string[];
}

export interface BfdSettings {
  readonly intervalMs: number;
  /** How many packets in a row may go missing. */
  readonly multiplier: number;
}

/** How the weight that is pooled is told to a router, as the link-bandwidth community. */
export interface LinkBandwidthSettings {
  /** Bits a second, for each unit of weight. */
  readonly bitsPerWeight: number;
  readonly transitive: boolean;
}

/** What can be set for all peers and for one. */
export interface PeeringOptions extends RouteAttributes {
  readonly nextHop4?: string;
  readonly nextHop6?: string;
  /** 0 turns keepalives off. */
  readonly holdTimeSeconds?: number;
}

export interface BgpPeerSettings extends PeeringOptions {
  readonly name: string;
  /** Undefined for an unnumbered peer, until it has been found on its link. */
  readonly address: string | undefined;
  /** The interface of a peer whose address is link-local. */
  readonly link?: string;
  /** Any AS is accepted if undefined. */
  readonly asn?: number;
  readonly port?: number;
  readonly sourceAddress?: string;
  /** The TTL for a peer that is not on our link. */
  readonly multihop?: number;
  /** Drop packets that have come further than the peer is away (RFC 5082). */
  readonly ttlSecurity?: boolean;
  /** For TCP MD5. A secret. */
  readonly password?: string;
  /** Wait for the peer to connect. */
  readonly passive?: boolean;
  readonly bfd?: BfdSettings;
  readonly linkBandwidth?: LinkBandwidthSettings;
}

/** What is left undefined has its value in BGP_DEFAULTS, or is off. */
export interface BgpSettings extends PeeringOptions {
  readonly localAsn: number;
  readonly peers: readonly BgpPeerSettings[];
  readonly routerId?: string;
  /** Where to accept connections from the configured peers. No address means every one. */
  readonly listen?: { readonly addresses: readonly string[]; readonly port: number };
  /** Keep an address announced although nothing can serve it. */
  readonly alwaysAnnounce: boolean;
  /** A shared address needs all its services ready, not just one. */
  readonly needsAllServices?: boolean;
  /** How long a withdrawn address stays away at least. */
  readonly holdDownMs?: number;
  /** How long a stop keeps forwarding after it has withdrawn the routes. */
  readonly drainMs?: number;
  /** The least time between two changes of a route's link bandwidth. */
  readonly bandwidthDampingMs?: number;
  /** How long routers keep our routes while we restart (RFC 4724). */
  readonly gracefulRestartSeconds?: number;
  /** How long the main thread may stand still before the routes go. */
  readonly hangTimeoutMs?: number;
  /** Put the service addresses on the loopback interface. */
  readonly bindAddresses?: boolean;
  /** On a cluster node, announce only the service files whose resource runs here. */
  readonly followCluster?: boolean;
}

export const BGP_DEFAULTS = {
  port: 179,
  holdTimeSeconds: 30,
  localPreference: 100,
  holdDownMs: 2000,
  drainMs: 2000,
  drainWaitMs: 10_000,
  bitsPerWeight: 1_000_000,
  bandwidthDampingMs: 10_000,
  hangTimeoutMs: 10_000,
  followCluster: true,
  bfd: { intervalMs: 100, multiplier: 3 },
} as const;

/** With these, the attributes of a route always fit in one message. */
export const LONGEST_AS_PATH = 128;
export const MOST_COMMUNITIES = 128;

export const LARGEST_UINT32 = 2 ** 32 - 1;
/** Stands for a 4-byte AS number where only two bytes fit (RFC 6793). */
export const AS_TRANS = 23456;

/** The community of RFC 8326. */
export const GRACEFUL_SHUTDOWN = '65535:0';

/** Whether a canonical address is in fe80::/10. */
export function isLinkLocal(address: string): boolean {
  return /^fe[89ab].:/.test(address);
}

/** Such as `fe80::1%eth0`, or the address alone. */
export function withZone(address: string, link: string | undefined): string {
  return link === undefined ? address : `${address}%${link}`;
}

/** An AS number, written plain or as `1.10`. The reserved ones are refused. */
export function parseAsn(text: string): number | undefined {
  const dotted = /^(\d{1,5})\.(\d{1,5})$/.exec(text)?.slice(1).map(Number);
  if (dotted ? dotted.some((half) => half > 0xffff) : !/^\d{1,10}$/.test(text)) return undefined;
  const asn = dotted ? dotted.reduce((high, low) => high * 0x10000 + low) : Number(text);
  return asn >= LARGEST_UINT32 || [0, AS_TRANS, 0xffff].includes(asn) ? undefined : asn;
}

const WELL_KNOWN_COMMUNITIES: ReadonlyMap<string, string> = new Map([
  ['graceful-shutdown', GRACEFUL_SHUTDOWN],
  ['no-export', '65535:65281'],
  ['no-advertise', '65535:65282'],
  ['no-export-subconfed', '65535:65283'],
  ['no-peer', '65535:65284'],
]);

/** A standard, large or well-known community in the form that RouteAttributes holds. */
export function parseCommunity(text: string): string | undefined {
  if (!/^\d{1,10}(:\d{1,10}){1,2}$/.test(text)) return WELL_KNOWN_COMMUNITIES.get(text.toLowerCase());
  const parts = text.split(':').map(Number);
  const largest = parts.length === 2 ? 0xffff : LARGEST_UINT32;
  return parts.every((part) => part <= largest) ? parts.join(':') : undefined;
}

export interface BgpPeerStatus {
  readonly name: string;
  /** With its zone, if it is link-local. Empty until an unnumbered peer has been found. */
  readonly address: string;
  readonly link: string | undefined;
  readonly localAddress: string | undefined;
  readonly localAsn: number;
  readonly asn: number | undefined;
  readonly state: 'idle' | 'connect' | 'active' | 'open-sent' | 'open-confirm' | 'established';
  /** Wall time of the last change to or from `established`. */
  readonly since: number;
  readonly bfd: 'off' | 'down' | 'init' | 'up';
  readonly announcedRoutes: number;
  readonly lastError: string | undefined;
  /** What is wrong although the session is up, such as a family that cannot be announced. */
  readonly warnings: readonly string[];
}

export interface BgpRouteStatus {
  readonly address: string;
  readonly announced: boolean;
  readonly reason: string;
  /** What its link bandwidth is made from, if it has one. */
  readonly weight: number | undefined;
}

export interface BgpDrainStatus {
  /** While `draining`, the routes are announced as least preferred. Once `drained`, they are withdrawn. */
  readonly state: 'draining' | 'drained';
  readonly by: string;
  readonly reason: string;
  /** Wall time, as is `withdrawAt`. */
  readonly since: number;
  readonly withdrawAt: number;
}

export interface BgpStatus {
  readonly peers: readonly BgpPeerStatus[];
  readonly routes: readonly BgpRouteStatus[];
  readonly drain: BgpDrainStatus | undefined;
}

export interface BgpDrainRequest {
  readonly by: string;
  readonly reason: string;
  /** Between marking the routes and withdrawing them. */
  readonly waitMs: number | undefined;
}

/** The commands of `ballast bgp`. Each resolves once the speaker has acted on it, or rejects with a Refusal. */
export interface BgpCommands {
  drain(request: BgpDrainRequest): Promise<void>;
  resume(by: string): Promise<void>;
  /** `peer` is a name, an address or an interface. It may be empty if there is only one peer. */
  reset(peer: string, by: string): Promise<void>;
}
