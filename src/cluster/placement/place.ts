// PLACEHOLDER: its owner replaces this file.
import type { Placement } from '../../model/placement.js';
import type { ClusterState } from '../../model/resource-state.js';
import type { ClusterConfig } from '../../model/resources.js';

/** Decides where every resource belongs and how to get there. `now` is wall time. */
export function place(_config: ClusterConfig, _state: ClusterState, _now: number): Placement {
  throw new Error('not written yet');
}
