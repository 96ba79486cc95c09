import type { ResourceState } from '../public/resource-state.js';
import { primitivesOf, type ClusterConfig } from '../public/resources.js';
import type { PeerNode } from './peers.js';
import { mayBeActive } from './resource-records.js';
import type { ClusterView } from './view.js';

/**
 * When two sides race to fence each other, or for the tie-breaker, each waits for this multiple of a delay. The side
 * that runs more resources goes first. The four values differ, so that two sides whose last reports of each other are
 * out of date still do not act at the same moment.
 */
export function raceDelayFactor({ config, members }: ClusterView, rival: PeerNode): number {
  const own = members.reduce((sum, { resources }) => sum + countServing(config, resources), 0);
  const other = countServing(config, rival.resources);
  if (own !== other) return own > other ? 0 : 1;
  return members.some(({ name }) => name < rival.name) ? 0.5 : 1.5;
}

/** Fence devices and unpromoted clones do not count, as they say nothing about which node the clients are using. */
function countServing(config: ClusterConfig, records: ReadonlyMap<string, ResourceState>): number {
  const single = primitivesOf(config.resources.filter(({ kind }) => kind !== 'clone'));
  const services = new Set(single.filter(({ agent }) => agent.class !== 'stonith').map(({ id }) => id));
  return [...records.values()].filter(
    (record) => record.role === 'Promoted' || (services.has(record.id) && mayBeActive(record)),
  ).length;
}
