/** The times on which "never two owners" rests when no device confirms that a node is off. */
import type { Setup } from './host.js';

const SHORTEST_GRACE_MS = 500;
/** Enough to connect to etcd and win the lease, after the other node's head start. */
const TIE_BREAKER_GRACE_MS = 2000;

/** For how long a node keeps its resources without quorum, so that an election stops nothing. */
export function graceMs({ haCf, settings }: Setup): number {
  const shortestMs = settings.tieBreaker === undefined ? SHORTEST_GRACE_MS : TIE_BREAKER_GRACE_MS;
  return Math.max(shortestMs, Math.min(haCf.deadtimeMs, 4 * haCf.keepaliveMs));
}

/**
 * From the moment that a partition has quorum without a node, until that node has surely begun to stop its resources.
 * Its coordinator may take deadtime to miss the votes, and it may take as long again to miss its coordinator.
 */
export function noticeMs(setup: Setup): number {
  const { deadtimeMs, keepaliveMs } = setup.haCf;
  return 2 * (deadtimeMs + 3 * keepaliveMs) + graceMs(setup);
}
