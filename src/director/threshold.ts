/**
 * What the depool threshold remembers about a server. A `held` one failed while it was in the pool, and stays until
 * enough are up. A `refilled` one had already left, and is back only while an edit leaves too few without it.
 */
export type PoolState = 'out' | 'in' | 'held' | 'refilled';

export interface FailedServer {
  readonly poolState: PoolState;
  readonly hasServed: boolean;
  /** Wall time at which its checks began to fail. */
  readonly failedAt?: number | undefined;
}

/**
 * Which of the failed servers stay in the pool, when the usable ones are `missing` short of the floor. Those
 * already held stay, and new failures leave only as far as they would have one after another.
 */
export function holdFailedServers<Server extends FailedServer>(
  failed: readonly Server[],
  missing: number,
): Server[] {
  if (missing <= 0) return [];
  const fresh = failed.filter(({ poolState }) => poolState === 'in');
  return [...failed.filter(({ poolState }) => poolState === 'held'), ...latestToFail(fresh, missing)];
}

/** Which of the failed servers that are not held come back. It keeps no state, so undoing the edit undoes it. */
export function refillFloor<Server extends FailedServer>(
  failed: readonly Server[],
  missing: number,
): Server[] {
  if (missing <= 0) return [];
  return latestToFail(
    failed.filter(({ hasServed }) => hasServed),
    missing,
  );
}

function latestToFail<Server extends FailedServer>(servers: readonly Server[], count: number): Server[] {
  return servers.toSorted((a, b) => (a.failedAt ?? 0) - (b.failedAt ?? 0)).slice(-count);
}
