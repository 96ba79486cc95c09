import type { ResourceState } from '../public/resource-state.js';

/** What goes on running on a node when its daemon stops or it loses quorum. Of two entries, the later one counts. */
export interface LeftRunningEntry {
  readonly node: string;
  /** Entries are ordered by the node's generation, and then by serial. */
  readonly generation: number;
  readonly serial: number;
  /** An empty list is kept too, as it outdates the earlier entries on nodes that are away. */
  readonly resources: readonly ResourceState[];
}
