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
}

export interface BgpPeerSettings {
  readonly name: string;
  readonly address: string;
  /** Any AS is accepted if undefined. */
  readonly asn?: number;
}

export interface BgpSettings extends RouteAttributes {
  readonly localAsn: number;
  readonly peers: readonly BgpPeerSettings[];
  readonly nextHop4?: string;
  readonly nextHop6?: string;
  /** Where to accept connections from the configured peers. */
  readonly listen?: { readonly addresses: readonly string[]; readonly port: number };
  /** Keep an address announced although nothing can serve it. */
  readonly alwaysAnnounce: boolean;
}

export interface BgpPeerStatus {
  readonly name: string;
  readonly address: string;
  readonly localAddress: string | undefined;
  readonly localAsn: number;
  readonly asn: number | undefined;
  readonly state: 'idle' | 'connect' | 'active' | 'open-sent' | 'open-confirm' | 'established';
  /** Wall time of the last change to or from `established`. */
  readonly since: number;
  readonly bfd: 'off' | 'down' | 'init' | 'up';
  readonly announcedRoutes: number;
  readonly lastError: string | undefined;
}

export interface BgpStatus {
  readonly peers: readonly BgpPeerStatus[];
  readonly routes: readonly {
    readonly address: string;
    readonly announced: boolean;
    readonly reason: string;
  }[];
}
