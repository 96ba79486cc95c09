// Decides which overrides are in force after etcd has lost data. Pure.
import { createHash } from 'node:crypto';
import { overrideKey, type Override } from '../model/override.js';

/** The latest this many lifted or replaced overrides are remembered. */
const MOST_LIFTED = 1000;

/** A director's or etcd's knowledge of the overrides. */
export interface OverrideSet {
  /** By `overrideKey`. */
  readonly overrides: ReadonlyMap<string, Override>;
  /** The IDs of overrides that were lifted or replaced, oldest first. A restored snapshot must not bring them back. */
  readonly lifted: readonly string[];
}

function idOf(override: Override): string {
  const text = `${overrideKey(override)} ${override.createdAt}`;
  return createHash('sha256').update(text).digest('base64url').slice(0, 12);
}

/** The set with `overrides` in force, in which all other overrides of the `earlier` sets count as lifted. */
export function withOverrides(
  earlier: readonly OverrideSet[],
  overrides: ReadonlyMap<string, Override>,
): OverrideSet {
  const lifted = new Set([
    ...earlier.flatMap((set) => set.lifted),
    ...earlier.flatMap((set) => [...set.overrides.values()].map(idOf)),
  ]);
  for (const override of overrides.values()) lifted.delete(idOf(override));
  return { overrides, lifted: [...lifted].slice(-MOST_LIFTED) };
}

/**
 * Keeps each override that either side has and neither has seen lifted, and of two for one key the later. Directors
 * may do this in any order and reach the same result, so one that was down for a while does no harm.
 */
export function mergeOverrides(known: OverrideSet, found: OverrideSet): Map<string, Override> {
  const lifted = new Set([...known.lifted, ...found.lifted]);
  const merged = new Map<string, Override>();
  for (const [key, override] of [...found.overrides, ...known.overrides]) {
    const isLatest = override.createdAt > (merged.get(key)?.createdAt ?? -Infinity);
    if (isLatest && !lifted.has(idOf(override))) merged.set(key, override);
  }
  return merged;
}
