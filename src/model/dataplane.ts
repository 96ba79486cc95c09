import type { ServerEntry, ServiceEntry, ServiceId, TableChange } from './table.js';

/** Totals since the entry was added. */
export interface TrafficCounters {
  readonly connections: number;
  readonly packetsIn: number;
  readonly packetsOut: number;
  readonly bytesIn: number;
  readonly bytesOut: number;
}

export interface LiveService extends ServiceEntry {
  readonly traffic: TrafficCounters;
}

export interface LiveServer extends ServerEntry {
  /** Established TCP connections. UDP flows never count here. */
  readonly activeConnections: number;
  /** UDP flows, and TCP connections in any other state. */
  readonly inactiveConnections: number;
  /** Clients that persistence ties to this server. */
  readonly persistentClients: number;
  readonly traffic: TrafficCounters;
}

/** The IPVS sysctls that keep clients from being stranded on a server that was taken out. */
export type ExpirySetting = 'expire_quiescent_template' | 'expire_nodest_conn';

/** The endpoints of the servers that have UDP flows, by the key of a firewall mark's service. */
export type UdpFlows = ReadonlyMap<string, ReadonlySet<string>>;

/** How long IPVS remembers a silent connection, in seconds. 0 leaves a value as it is. */
export interface ConnectionTimeouts {
  readonly tcp: number;
  readonly tcpFin: number;
  readonly udp: number;
}

/** What forwards the traffic: the kernel's IPVS, or the embedded proxy. */
export interface Dataplane {
  readonly name: string;
  /** Why this service cannot be honoured at all, or undefined. */
  refusal(service: ServiceEntry): string | undefined;
  /** Every service in the table, ours or not. */
  readServices(): Promise<LiveService[]>;
  /** Undefined if the service is not in the table. */
  readServers(id: ServiceId): Promise<LiveServer[] | undefined>;
  /** Rejects with the cause. `code` is EEXIST, or ENOENT or ESRCH, if the table was not as expected. */
  apply(change: TableChange): Promise<void>;
  /** Reads the connection table, which takes a while. */
  findUdpFlows(): Promise<UdpFlows>;
  isEnabled(setting: ExpirySetting): Promise<boolean>;
  /** Turns the setting on. Resolves to whether it was off. */
  enable(setting: ExpirySetting): Promise<boolean>;
  /** Only the kernel has these. */
  setTimeouts?(timeouts: ConnectionTimeouts): void;
  /** For a restart in place, of a table that is not the kernel's: stops forwarding, and gives what the next daemon needs. */
  handOver?(): Promise<string>;
  /** Releases sockets. The kernel's table stays as it is. */
  close(): Promise<void>;
}
