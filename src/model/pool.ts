import type { Subscription } from '../util/log.js';
import type { Family } from './address.js';

/** Where a service's list of servers comes from. Plain data: an unchanged spec keeps its watch on reload. */
export interface PoolSpec {
  /** May hold credentials: show it through `redactUrl`. */
  readonly url: string;
  readonly family: Family;
  /** Refuse an update that takes out more than this share of the enabled servers at once. */
  readonly guard?: number;
}

/** What an SRV record says of a server, beside its port and weight. */
export interface SrvTarget {
  /** Its name. Several servers share one that has several addresses or ports. */
  readonly target: string;
  /** Only the lowest that has a healthy server is pooled. */
  readonly priority: number;
}

export interface PoolMember {
  readonly host: string;
  /** Undefined while the name has never resolved. */
  readonly address: string | undefined;
  /** The service's port if undefined. */
  readonly port: number | undefined;
  readonly weight: number;
  readonly enabled: boolean;
  readonly srv?: SrvTarget;
}

export interface PoolHealth {
  /** Wall time at which the source last gave or confirmed a good pool. */
  readonly confirmedAt: number | undefined;
  /** Why the pool in use may be out of date. */
  readonly problem: string | undefined;
}

export interface PoolWatch extends Subscription {
  health(): PoolHealth;
  /** Says whether none of the service's servers is up. The guard then has nothing left to protect. */
  setOutage(active: boolean): void;
}

export interface PoolSources {
  /** Calls back with the whole pool, first and after each change, and never with a bad one or synchronously. */
  watch(spec: PoolSpec, onPool: (members: readonly PoolMember[]) => void): PoolWatch;
  /** Reads the pool one time. Rejects with the cause. */
  once(spec: PoolSpec): Promise<readonly PoolMember[]>;
  close(): Promise<void>;
}

export interface LookupOptions {
  /**
   * The `fullName` of the last answer. If the servers fail for that name, the search ends there, since a later
   * search domain could give another machine.
   */
  readonly foundAs?: string | undefined;
  /** The search also ends if `foundAs` no longer exists. Consul and Kubernetes say so while no server is ready. */
  readonly keepsDomain?: boolean;
  /** Every record is needed. Some servers leave records out of a UDP reply without marking it as truncated. */
  readonly complete?: boolean;
}

export interface Lookup {
  readonly ttlMs: number;
  /** The name with the search domain in which DNS had it. Absent if the answer did not come from DNS. */
  readonly fullName?: string;
}

export interface AddressLookup extends Lookup {
  /** Canonical, and at least one. */
  readonly addresses: readonly string[];
}

/** RFC 2782. */
export interface SrvRecord {
  /** In lower case, without the last dot. Empty if the record says that there is no such service. */
  readonly target: string;
  readonly port: number;
  readonly priority: number;
  readonly weight: number;
  /** The target's addresses, if the reply had them too. */
  readonly addresses: readonly string[];
}

export interface SrvLookup extends Lookup {
  /** At least one. */
  readonly records: readonly SrvRecord[];
}

export interface Resolver {
  /** Rejects with the cause. */
  resolve(host: string, family: Family, options?: LookupOptions): Promise<AddressLookup>;
  /** Rejects with the cause. */
  resolveSrv(name: string, family: Family, options?: LookupOptions): Promise<SrvLookup>;
  /** The names of an address; none if it has none or DNS fails. */
  reverse(address: string): Promise<readonly string[]>;
}

/** How to reach one etcd cluster. */
export interface EtcdSettings {
  /** `http://HOST:PORT` or `https://HOST:PORT`, tried in turn. */
  readonly endpoints: readonly string[];
  /** PEM files. Without `caFile`, Node's own authorities count. */
  readonly caFile?: string | undefined;
  readonly certFile?: string | undefined;
  readonly keyFile?: string | undefined;
  readonly user?: string | undefined;
  readonly password?: string | undefined;
  /** Read at each login, in place of `password`. */
  readonly passwordFile?: string | undefined;
  /** Ballast's own keys lie below this. It ends with a slash. */
  readonly prefix: string;
  /** Keep overrides in etcd, so that they apply to every director with the same prefix. */
  readonly shareOverrides: boolean;
}

/** What a tie-breaker needs of etcd. Each call tries every endpoint, and rejects with the cause. */
export interface EtcdLeases {
  /** etcd may grant a longer time than was asked for. */
  grantLease(ttlSeconds: number): Promise<{ id: number; ttlMs: number }>;
  /** Renews a lease one time. Resolves to its new time to live in milliseconds, or to 0 if it is gone. */
  keepAlive(id: number): Promise<number>;
  /** Deletes the lease and its keys. One that is already gone is no error. */
  revokeLease(id: number): Promise<void>;
  /** Gives the value and lease (0 for none) that the key has afterwards, whoever created it. */
  createIfAbsent(
    key: string,
    value: string,
    leaseId?: number,
  ): Promise<{ created: boolean; value: string; lease: number }>;
  close(): void;
}
