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

export interface PoolMember {
  readonly host: string;
  /** Undefined while the name has never resolved. */
  readonly address: string | undefined;
  /** The service's port if undefined. */
  readonly port: number | undefined;
  readonly weight: number;
  readonly enabled: boolean;
}

export interface PoolHealth {
  /** Wall time at which the source last gave or confirmed a good pool. */
  readonly confirmedAt: number | undefined;
  /** Why the pool in use may be out of date. */
  readonly problem: string | undefined;
}

export interface PoolWatch extends Subscription {
  health(): PoolHealth;
}

export interface PoolSources {
  /** Calls back with the whole pool, first and after each change, and never with a bad one or synchronously. */
  watch(spec: PoolSpec, onPool: (members: readonly PoolMember[]) => void): PoolWatch;
  /** Reads the pool one time. Rejects with the cause. */
  once(spec: PoolSpec): Promise<readonly PoolMember[]>;
  close(): Promise<void>;
}

export interface Resolver {
  /** The canonical addresses of a name, at least one. Rejects with the cause. */
  resolve(host: string, family: Family): Promise<{ addresses: readonly string[]; ttlMs: number }>;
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
