import type { Subscription } from '../util/log.js';
import { isWeight } from './table.js';

const LATEST_DATE = 8.64e15;

/** Which servers a command is about. */
export interface ServerSelector {
  /** A name as listed, or a canonical address. */
  readonly host: string;
  /** Every port if undefined. */
  readonly port?: number;
  /** A service's name, address or key. Every service if undefined. */
  readonly service?: string;
}

/** An operator's order about one server of one service. Plain data, saved as JSON. */
export interface Override {
  /** The service's key. */
  readonly service: string;
  /** The server's name as listed, so that the order follows it to a new address. */
  readonly host: string;
  readonly port: number;
  /** A drain keeps the server at weight 0 until it is idle or `drainUntil`, and then deletes it. */
  readonly action: 'depool' | 'drain' | 'weight';
  readonly weight?: number;
  readonly reason: string;
  readonly by: string;
  /** Wall times. */
  readonly createdAt: number;
  readonly expiresAt?: number;
  readonly drainUntil?: number;
}

/** A server has at most two overrides: one for its weight, and one that takes it out. */
export function overrideKey({
  service,
  host,
  port,
  action,
}: Pick<Override, 'service' | 'host' | 'port' | 'action'>): string {
  return `${service}/${host}/${port}/${action === 'weight' ? 'weight' : 'out'}`;
}

/** Where overrides are shared between directors: etcd, or a cluster. The director keeps a copy on disk. */
export interface OverrideStore {
  /** Calls back with all overrides, once they are known and after each change. */
  watch(onOverrides: (overrides: readonly Override[]) => void): Subscription;
  /** Resolves once the change is stored; rejects with the cause. */
  update(put: readonly Override[], removeKeys: readonly string[]): Promise<void>;
}

/** Checks an override that was read from a file or the network. */
export function isOverride(data: unknown): data is Override {
  if (typeof data !== 'object' || data === null) return false;
  const { service, host, reason, by, port, createdAt, action, weight, expiresAt, drainUntil } =
    data as Override;
  return (
    [service, host, reason, by].every((text) => typeof text === 'string') &&
    [port, createdAt, expiresAt ?? 0, drainUntil ?? 0].every(
      (n) => Number.isFinite(n) && Math.abs(n) <= LATEST_DATE,
    ) &&
    (action === 'weight' ? isWeight(weight) : action === 'depool' || action === 'drain')
  );
}
