import type { Family } from './address.js';
import type { Subscription } from './log.js';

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

export interface EtcdSettings {
  readonly endpoints: readonly string[];
}
