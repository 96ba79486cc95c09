import { CodecError, object, oneOf, optional, satisfying, string, type Codec } from '../util/codec.js';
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

/** An operator's `depool`, `drain` or `weight` for one server of one service. Plain data, saved as JSON. */
export interface Override {
  /** The service's key. */
  readonly service: string;
  /** The server's name as listed, so that the override follows it to a new address. */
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

/** A change of shared overrides that may have been stored, wholly or in part, or may yet be. */
export class UnknownOutcome extends Error {}

/** Where overrides are shared between directors: etcd, or a cluster. The director keeps a copy on disk. */
export interface OverrideStore {
  /** Calls back with all overrides, once they are known and after each change. */
  watch(onOverrides: (overrides: readonly Override[]) => void): Subscription;
  /** Resolves once the change is stored. Rejects with the cause, and has changed nothing unless that is an `UnknownOutcome`. */
  update(put: readonly Override[], removeKeys: readonly string[]): Promise<void>;
}

const wallTime = satisfying(
  'a time',
  (data): data is number => typeof data === 'number' && Math.abs(data) <= LATEST_DATE,
);

/** Ballast leaves such a field out, but has always accepted null from other writers. */
function optionalOrNull<Value>(codec: Codec<Value>): Codec<Value | undefined> {
  const field = optional(codec);
  return { ...field, decode: (data) => field.decode(data ?? undefined) };
}

const FIELDS = object<Override>({
  service: string,
  host: string,
  port: satisfying('a port', (data): data is number => isWeight(data) && data <= 65535),
  action: oneOf('depool', 'drain', 'weight'),
  weight: optionalOrNull(satisfying('a weight', isWeight)),
  reason: string,
  by: string,
  createdAt: wallTime,
  expiresAt: optionalOrNull(wallTime),
  drainUntil: optionalOrNull(wallTime),
});

/** An override in a file, in etcd or in a message from another node. */
export const OVERRIDE: Codec<Override> = {
  ...FIELDS,
  decode(data) {
    const override = FIELDS.decode(data);
    if (override.action === 'weight' && override.weight === undefined)
      throw new CodecError('a weight', ['weight']);
    return override;
  },
};
