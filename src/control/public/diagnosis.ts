// What `ballast doctor` finds out about a machine, for its rules to judge.
import type { BgpStatus } from '../../bgp/public/bgp.js';
import type { Family } from '../../model/address.js';
import type { Service } from '../../model/config.js';
import type { ExpirySetting } from '../../model/dataplane.js';
import type { ServerStatus, ServiceStatus } from '../../model/status.js';
import type { StandingProblem } from '../../util/problem.js';
import type { VrrpStatus } from '../../vrrp/public/status.js';

/** Where the kernel would send a packet. */
export interface RouteTo {
  readonly kind: 'local' | 'neighbour' | 'routed';
  readonly link: string;
  readonly linkIndex: number;
}

export type ExaminedServer = Pick<ServerStatus, 'host' | 'address' | 'port' | 'method' | 'live'>;

export interface ExaminedService {
  readonly service: Service;
  /** Those that have an address. */
  readonly servers: readonly ExaminedServer[];
  /** Another node of the cluster, or of a virtual router, may be serving it. */
  readonly standby: boolean;
  /** Its address is announced over BGP, so other directors may have it too. */
  readonly routed: boolean;
}

/** Another machine that answers ARP for a service address. */
export interface ArpClaim {
  readonly address: string;
  readonly link: string;
  readonly mac: string;
  /** The address of the real server that has the same MAC. */
  readonly server: string | undefined;
}

/** TCP entries of IPVS's connection table that have one service address and one server. */
export interface Handshakes {
  readonly serviceAddress: string;
  readonly servicePort: number;
  readonly serverPort: number;
  all: number;
  /** Begun by the client, and never finished. */
  unfinished: number;
}

export interface KernelFacts {
  /** Why IPVS cannot be used. */
  readonly problem: string | undefined;
  readonly cautions: readonly string[];
  /** Undefined if there is no telling. */
  hasScheduler(name: string): boolean | undefined;
  /** Whether the sysctl is 0, and Ballast may not or cannot turn it on. */
  staysOff(setting: ExpirySetting): boolean;
  /** Whether IPVS schedules a connection whose first packet it has not seen. Undefined if there is no telling. */
  readonly sloppy: { readonly tcp: boolean | undefined; readonly sctp: boolean | undefined };
  forwards(family: Family, link: string): boolean;
  /** Of each service address and server. One without a route is missing. */
  readonly routes: ReadonlyMap<string, RouteTo>;
  /** `asked` counts service addresses, and `problem` says why not all could be asked for. */
  readonly arp: { readonly asked: number; readonly claims: readonly ArpClaim[]; readonly problem?: string };
  /** By the server's address. A sample, if the table is large. */
  readonly handshakes: ReadonlyMap<string, readonly Handshakes[]>;
}

export interface DaemonFacts {
  readonly services: readonly ServiceStatus[];
  readonly bgp: BgpStatus | undefined;
  readonly vrrp?: VrrpStatus | undefined;
  /** Empty unless the last reload was refused. */
  readonly reloadError: string;
  readonly problems: readonly StandingProblem[];
}

export interface Examination {
  readonly services: readonly ExaminedService[];
  /** Undefined unless the data plane is IPVS. */
  readonly kernel: KernelFacts | undefined;
  /** It has VRRP instances and no service, so IPVS was not looked for. */
  readonly needsNoKernel?: boolean;
  /** Undefined if only a file is examined. */
  readonly daemon: DaemonFacts | undefined;
  /** Infinity if it is not known. */
  readonly descriptorLimit: number;
  /** After equal ones have been merged. */
  readonly checks: number;
}
