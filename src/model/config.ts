import type { BgpSettings, ServiceRoute } from '../bgp/public/bgp.js';
import type { Account } from '../checks/public/probe.js';
import type { Parsed } from '../util/diagnostic.js';
import type { VrrpConfig } from '../vrrp/public/config.js';
import type { Endpoint } from './address.js';
import type { DaemonHooks, ServiceAlerts } from './alerts.js';
import type { CheckSpec } from './check.js';
import type { ConnectionTimeouts } from './dataplane.js';
import type { PoolSpec, Resolver, SrvTarget } from './pool.js';
import type { ServerHooks, ServiceHooks } from './hooks.js';
import type { ConfiguredEntry, ForwardingMethod, ServiceEntry, Tunnel } from './table.js';

/** What a service file means, whichever dialect it is written in. */
export interface Config {
  readonly dialect: 'ldirectord' | 'pybal' | 'keepalived';
  readonly services: readonly Service[];
  /** Reload when the file changes, without a signal. */
  readonly autoReload: boolean;
  /** A file in this folder, named after a server, takes that server out. */
  readonly maintenanceDir?: string;
  readonly hooks: DaemonHooks;
  /** From pybal.conf. A [bgp] section in ballast.conf wins. */
  readonly bgp?: BgpSettings;
  /** From pybal.conf: where to serve HTTP if `--listen` is not given. */
  readonly listen?: readonly Endpoint[];
  readonly timeouts?: ConnectionTimeouts;
  readonly vrrp?: VrrpConfig;
}

export interface Service {
  /** The PyBal section, the `servicename`, or else the address or mark. Need not be unique. */
  readonly name: string;
  /** Another service of its file has the same name, as those for TCP and UDP on one address and port do. */
  readonly sharesName?: boolean;
  readonly line: number;
  /** Set if `line` is in an included file. */
  readonly file?: string;
  readonly entry: ServiceEntry;
  /** No two have the same address and table port. */
  readonly servers: readonly Server[];
  /** More servers, from a source that changes while the daemon runs. */
  readonly pool?: { readonly source: PoolSpec; readonly method: ForwardingMethod };
  /** For the servers whose method is `ipip`. Undefined keeps what the kernel has for each. */
  readonly tunnel?: Tunnel;
  /** All must pass. With none, a server is always up. */
  readonly checks: readonly CheckSpec[];
  /** `checktype=off`: servers stay as the table had them at the start. */
  readonly frozen: boolean;
  /** Serves while no other server is up. Its port is already the table's. */
  readonly fallback?: ConfiguredEntry;
  /** Keep the fallback in the table at weight 0 while it does not serve. */
  readonly quiescentFallback?: boolean;
  /** Without it, the fallback replaces even the servers that are up. */
  readonly quorum?: Quorum;
  /** Set if the service or any of its servers has a hook. */
  readonly hooks?: ServiceHooks;
  /** Give a failed server weight 0 instead of deleting it. */
  readonly quiescent: boolean;
  /** Put a failed server back at weight 0 if somebody deleted it. */
  readonly readdQuiescent: boolean;
  /** Delete the service from the table when the daemon stops. */
  readonly cleanStop: boolean;
  /** The share of listed servers below which failed ones stay in; 0 is no floor. */
  readonly depoolThreshold: number;
  /** How long a recovered server's weight takes to reach its full value; 0 is at once. */
  readonly slowStartMs: number;
  /** The first hold-down of a server that fails again soon after recovering; 0 is none. */
  readonly flapHoldMs: number;
  readonly route: ServiceRoute;
  readonly alerts: ServiceAlerts;
  /** From pybal.conf: log in PyBal's words, and with `everyFetch` each result of ProxyFetch. */
  readonly pybalLog?: { readonly everyFetch: boolean };
}

/** The sum of weights that the servers which are up must have. */
export interface Quorum {
  readonly weight: number;
  /** It is lost this far below `weight`, and regained this far above. */
  readonly hysteresis: number;
  /** At a start with an empty table it has to be gained, and not merely kept. */
  readonly startsLost?: boolean;
}

/** A real server. Its port is as written, 0 if none was: see `tablePort`. */
export interface Server extends ConfiguredEntry {
  /** The name as written, or the address. */
  readonly host: string;
  /** Replaces the service's checks, for a line with its own request and receive. */
  readonly checks?: readonly CheckSpec[];
  readonly srv?: SrvTarget;
  /** These two replace the service's. */
  readonly quiescent?: boolean;
  readonly hooks?: ServerHooks;
}

/** What a config reader may ask of the machine. */
export interface ConfigEnvironment {
  readonly resolver: Resolver;
  /** The data plane is the proxy: read every forwarding method as masq, so that servers keep their ports. */
  readonly masqOnly?: boolean;
  /** The port of a name in /etc/services. */
  servicePort(name: string): number | undefined;
  inspectPath(path: string): 'missing' | 'directory' | 'executable' | 'file';
  /** Whether an optional package, such as `oracledb`, is installed. */
  hasPackage(name: string): boolean;
  /** The host's name up to its first dot. */
  readonly hostId: string;
  /** Only the table or the checks are wanted, so what a daemon could not honour is no error. */
  readonly isPreview?: boolean;
  /** Leave out the other half of a keepalived.conf, as its `--vrrp` and `--check` do. */
  readonly only?: 'vrrp' | 'services' | undefined;
  /** An `include` that matches no file is an error, as with keepalived's `--all-config`. */
  readonly needsAllIncludes?: boolean | undefined;
  /** Told of what `keepalived -t` would hold against the file. */
  readonly onComplaint?: (kind: 'complaint' | 'insecure-scripts') => void;
  readonly includes: IncludeReader;
  /** The number of a name in iproute2's rt_tables. */
  routingTable(name: string): number | undefined;
  hasAccount(account: Account): Promise<boolean>;
  /** Undefined if there is no such program. A bare name is looked for in PATH. */
  inspectProgram(name: string): ProgramFacts | undefined;
}

export interface IncludeReader {
  /** The files that a shell pattern without braces matches, sorted. */
  match(pattern: string): Promise<readonly string[]>;
  read(path: string): Promise<Parsed<string>>;
}

export interface ProgramFacts {
  readonly path: string;
  readonly isExecutable: boolean;
  /** It is a text without a `#!` line. */
  readonly lacksInterpreter: boolean;
  /** A user other than root can change it, or a folder above it. */
  readonly othersCanChange: boolean;
}
