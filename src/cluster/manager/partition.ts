/** What a coordinator sees of its own node and of the rest, in one step. */
import type { ClusterState, ResourceState } from '../../model/resource-state.js';
import type { ClusterConfig } from '../../model/resources.js';
import type { ClusterProperties } from '../placement/properties.js';
import type { Peer } from './peers.js';
import type { Order, Report } from './protocol.js';

/** A node that takes the coordinator's orders. The coordinator is one too. */
export interface Member {
  readonly name: string;
  /** Another object after any break in membership. */
  readonly identity: object;
  readonly incarnation: number;
  readonly report: Report;
  readonly resources: ReadonlyMap<string, ResourceState>;
  /** Its report shows the effect of every order, also of those given since this view was taken. */
  readonly current: boolean;
  order(order: Order): void;
}

export interface Partition {
  readonly config: ClusterConfig;
  readonly properties: ClusterProperties;
  readonly quorate: boolean;
  /** The coordinator first. */
  readonly members: readonly Member[];
  /** Nodes that are neither members nor known to be down, and that nobody hears. */
  readonly lost: readonly Peer[];
  /** Why nothing may be decided yet, such as a node that is still joining. */
  readonly unsettled: string | undefined;
  /** A node that has been neither heard nor given up, as during initdead. */
  readonly unheard: string | undefined;
  state(): ClusterState;
}
