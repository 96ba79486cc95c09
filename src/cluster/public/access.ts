import type { HeartbeatStatus } from '../../heartbeat/public/types.js';
import type { Subscription } from '../../util/log.js';
import type { Presence } from './resource-state.js';
import type { ResourceRole } from './resources.js';

export interface NodeSummary {
  readonly name: string;
  readonly presence: Presence;
  readonly standby: boolean;
  readonly maintenance: boolean;
}

/** One primitive. A clone has a place for each instance that is active. */
export interface ResourceSummary {
  readonly id: string;
  /** The group or clone at the top, or the primitive itself. */
  readonly top: string;
  readonly agent: string;
  /** Empty while it is stopped. */
  readonly places: readonly { readonly node: string; readonly role: ResourceRole }[];
  /** Summed over the nodes. */
  readonly failCount: number;
  /** Why it is, or is going, where it is. */
  readonly reason: string;
}

export interface ClusterSummary {
  readonly coordinator: string | undefined;
  readonly quorate: boolean;
  readonly configVersion: number;
  readonly nodes: readonly NodeSummary[];
  readonly resources: readonly ResourceSummary[];
  /** What an operator should know: why recovery is blocked, failed fencing, a configuration set aside. */
  readonly notices: readonly string[];
}

/** What the control API, the dashboard and the metrics may ask of a running cluster node. */
export interface ClusterAccess {
  readonly node: string;
  /** Holds no secrets. Worked out again only after a change. */
  summary(): ClusterSummary;
  /** Links, ping nodes, each node's facts, and packet counters. */
  heartbeat(): HeartbeatStatus;
  /** Calls back when `summary` may have changed. */
  onChange(listener: () => void): Subscription;
}
