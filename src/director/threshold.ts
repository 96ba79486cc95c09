/** What the depool threshold remembers about a server: only one that was in the pool can be held in it. */
export type Standing = 'out' | 'in' | 'held';

/**
 * Which of the failed servers stay in the pool. While `usable` is at or above the floor, none does. Below
 * it, those already held stay, and new failures leave only as far as they would have one after another.
 */
export function holdFailedServers<Server extends { readonly standing: Standing }>(
  failed: readonly Server[],
  usable: number,
  floor: number,
): Set<Server> {
  if (usable >= floor) return new Set();
  const fresh = failed.filter(({ standing }) => standing === 'in');
  const held = failed.filter(({ standing }) => standing === 'held');
  return new Set([...held, ...fresh.slice(-Math.ceil(floor - usable))]);
}
