import type { PoolMember } from '../model/pool.js';
import { entryName, type PoolEntry } from './entry.js';

/** What an edit did, in a few words for each server. */
export function describeEdit(before: readonly PoolEntry[], after: readonly PoolEntry[]): string[] {
  const former = new Map(before.map((entry) => [entryName(entry), entry]));
  const changes = after.flatMap((entry) => {
    const name = entryName(entry);
    const old = former.get(name);
    former.delete(name);
    if (!old) return [`${name} added`];
    return [
      ...(old.enabled === entry.enabled ? [] : [`${name} ${entry.enabled ? 'enabled' : 'disabled'}`]),
      ...(old.weight === entry.weight ? [] : [`${name} weight ${old.weight} -> ${entry.weight}`]),
    ];
  });
  return [...changes, ...[...former.keys()].map((name) => `${name} removed`)];
}

/** The names that now resolve to another address. */
export function describeMoves(before: readonly PoolMember[], after: readonly PoolMember[]): string[] {
  const former = new Map(before.map(({ host, address }) => [host, address]));
  return after.flatMap(({ host, address }) => {
    const old = former.get(host);
    former.delete(host);
    return old === undefined || old === address ? [] : [`${host} moved from ${old} to ${address}`];
  });
}
