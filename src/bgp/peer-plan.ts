import {
  BGP_DEFAULTS,
  type BfdSettings,
  type BgpPeerSettings,
  type BgpSettings,
  type LinkBandwidthSettings,
  type PeeringOptions,
  type RouteAttributes,
} from './public/bgp.js';

/** What a connection is made with. A change to any of it resets the peering. */
export interface SessionSettings {
  readonly address: string;
  /** The interface, if the address is link-local. */
  readonly link: string | undefined;
  readonly port: number;
  readonly asn: number | undefined;
  readonly localAsn: number;
  readonly routerId: string | undefined;
  readonly sourceAddress: string | undefined;
  readonly multihop: number | undefined;
  readonly ttlSecurity: boolean;
  readonly password: string | undefined;
  readonly passive: boolean;
  readonly holdSeconds: number;
  readonly restartSeconds: number | undefined;
  readonly bfd: BfdSettings | undefined;
}

/** One peer's settings, with the daemon's and the defaults filled in. */
export interface PeerPlan extends Pick<PeeringOptions, 'nextHop4' | 'nextHop6'> {
  readonly name: string;
  readonly session: SessionSettings;
  readonly attributes: RouteAttributes;
  readonly linkBandwidth: LinkBandwidthSettings | undefined;
}

export function planPeer(peer: BgpPeerSettings, address: string, settings: BgpSettings): PeerPlan {
  const { name, link, asn, sourceAddress, multihop, password, bfd } = peer;
  return {
    name,
    session: {
      address,
      link,
      asn,
      sourceAddress,
      multihop,
      password,
      bfd,
      port: peer.port ?? BGP_DEFAULTS.port,
      localAsn: settings.localAsn,
      routerId: settings.routerId,
      ttlSecurity: peer.ttlSecurity ?? false,
      passive: peer.passive ?? false,
      holdSeconds: peer.holdTimeSeconds ?? settings.holdTimeSeconds ?? BGP_DEFAULTS.holdTimeSeconds,
      restartSeconds: settings.gracefulRestartSeconds,
    },
    attributes: firstOfEach([peer, settings]),
    linkBandwidth: peer.linkBandwidth,
    nextHop4: peer.nextHop4 ?? settings.nextHop4,
    nextHop6: peer.nextHop6 ?? settings.nextHop6,
  };
}

/** Each attribute from the first source that sets it. */
export function firstOfEach(sources: readonly RouteAttributes[]): RouteAttributes {
  const first = <Key extends keyof RouteAttributes>(key: Key): RouteAttributes[Key] =>
    sources.find((source) => source[key] !== undefined)?.[key];
  return {
    med: first('med'),
    localPreference: first('localPreference'),
    asPath: first('asPath'),
    communities: first('communities'),
  };
}
