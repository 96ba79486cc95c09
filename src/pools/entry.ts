import { formatEndpoint, parseAddress, splitHostPort } from '../model/address.js';
import type { SrvTarget } from '../model/pool.js';
import { isWeight, LARGEST_WEIGHT } from '../model/table.js';
import { didYouMean } from '../util/diagnostic.js';
import { excerpt } from '../util/text.js';
import { isHostName } from './public/host-name.js';

const FIELDS = ['host', 'port', 'weight', 'enabled', 'pooled'];

/** One server as its pool lists it. */
export interface PoolEntry {
  readonly host: string;
  readonly port: number | undefined;
  readonly weight: number;
  readonly enabled: boolean;
  readonly srv?: SrvTarget;
}

/** An entry as it was written, where a field may be left out. */
export interface WrittenEntry extends Pick<PoolEntry, 'host' | 'port'> {
  readonly weight: number | undefined;
  readonly enabled: boolean | undefined;
  /** conftool's way to say that a server is not in the pool at all. */
  readonly inactive: boolean;
}

export const ENTRY_DEFAULTS = { weight: 10, enabled: true } as const;

/** `host` or `host:port`. It is unique within a pool. */
export function entryName({ host, port }: Pick<PoolEntry, 'host' | 'port'>): string {
  return port === undefined ? host : formatEndpoint({ address: host, port });
}

export function isRecord(value: unknown): value is Readonly<Record<string, unknown>> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Checks the fields of one server. Throws the cause. */
export function readEntry(name: unknown, fields: unknown): WrittenEntry {
  if (!isRecord(fields)) throw new Error('expected fields in braces, such as weight and enabled');
  if (typeof name !== 'string') throw new Error("it has no 'host' that is a string");
  const { host, port: portInName } = splitHostPort(name.trim()) ?? {};
  if (host === undefined || !(isHostName(host) || parseAddress(host) !== undefined)) {
    throw new Error(`"${excerpt(name)}" is not a host name or an address`);
  }
  const { weight, enabled, pooled, port = portInName } = fields;
  if (port !== undefined && !(isWeight(port) && port >= 1 && port <= 65535)) {
    throw mistyped('port', 'a whole number from 1 to 65535', port);
  }
  if (weight !== undefined && !isWeight(weight)) {
    throw mistyped('weight', `a whole number from 0 to ${LARGEST_WEIGHT}`, weight);
  }
  if (enabled !== undefined && typeof enabled !== 'boolean') {
    throw mistyped('enabled', 'True or False, without quotes', enabled);
  }
  if (pooled !== undefined && typeof pooled !== 'string')
    throw mistyped('pooled', 'yes, no or inactive', pooled);
  if (weight === undefined || (enabled ?? pooled) === undefined) refuseMisspelling(fields);
  return {
    host,
    port,
    weight,
    enabled: pooled === undefined ? enabled : pooled === 'yes',
    inactive: pooled === 'inactive',
  };
}

/** Other fields are ignored, but `'enable': False` must not leave a server enabled by default. */
function refuseMisspelling(fields: Readonly<Record<string, unknown>>): void {
  for (const key of Object.keys(fields)) {
    const hint = FIELDS.includes(key) ? '' : didYouMean(key.toLowerCase(), ['weight', 'enabled', 'pooled']);
    if (hint !== '') throw new Error(`unknown field "${excerpt(key)}"${hint}`);
  }
}

function mistyped(field: string, expected: string, value: unknown): Error {
  const shown =
    typeof value === 'object' && value !== null ? 'a list or an object' : excerpt(JSON.stringify(value), 30);
  return new Error(`${field} must be ${expected}, not ${shown}`);
}
