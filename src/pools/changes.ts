import type { PoolMember } from '../model/pool.js';
import { entryName, type PoolEntry } from './entry.js';

/** What an edit did, in a few words for each server. */
export function describeEdit(before: readonly PoolEntry[], after: readonly PoolEntry[]): string[] {
  const former = new Map(before.map((entry) => [entryName(entry), entry]));
  const changes = after.flatMap((entry) => {
    const old = former.get(entryName(entry));
    former.delete(entryName(entry));
    const name = labelOf(entry);
    const [oldPriority, priority] = [old?.srv?.priority, entry.srv?.priority];
    if (!old) return [`${name} added`];
    return [
      ...(old.enabled === entry.enabled ? [] : [`${name} ${entry.enabled ? 'enabled' : 'disabled'}`]),
      ...(old.weight === entry.weight ? [] : [`${name} weight ${old.weight} -> ${entry.weight}`]),
      ...(oldPriority === priority ? [] : [`${name} priority ${oldPriority} -> ${priority}`]),
    ];
  });
  return [...changes, ...[...former.values()].map((entry) => `${labelOf(entry)} removed`)];
}

function labelOf(entry: PoolEntry): string {
  return entry.srv ? `${entry.srv.target} (${entryName(entry)})` : entryName(entry);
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
