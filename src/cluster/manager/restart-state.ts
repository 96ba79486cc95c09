/**
 * What a manager leaves for the next one in a restart in place. The next may be of a later release, so this is a
 * released format: no name may change, and a new field must be optional.
 */
import { array, integer, number, object, optional, string, type Codec } from '../../util/codec.js';
import type { AgentCall } from '../public/placement.js';
import type { ResourceState } from '../public/resource-state.js';
import type { MemberReport } from './protocol.js';
import { agentCall, report, resourceState } from './wire.js';

/** On disk from before a restart is announced until the coordinator has heard from the next daemon. */
export interface HeldVote {
  readonly coordinator: string;
  /** For how long, at most, the coordinator counts the vote without hearing from this node. */
  readonly forMs: number;
}

/** The last that was known of another node. */
export interface KnownPeer {
  readonly name: string;
  readonly generation: number;
  readonly lastReport?: MemberReport;
  readonly resources: readonly ResourceState[];
}

export interface ManagerState {
  readonly coordinator: string;
  /** This node's own, but with the moves of all nodes, as the peers forget theirs when a session ends. */
  readonly report: MemberReport;
  readonly resources: readonly ResourceState[];
  /** The call that started each active resource. */
  readonly startedWith: readonly AgentCall[];
  readonly peers: readonly KnownPeer[];
  readonly seen: readonly string[];
}

/** A manager has made its last decision. */
export interface Suspension {
  readonly state: ManagerState;
  /** The monotonic time by which the next daemon must send heartbeats. */
  readonly resumeBy: number;
}

export const heldVote: Codec<HeldVote> = object<HeldVote>({ coordinator: string, forMs: number });

export const managerState: Codec<ManagerState> = object<ManagerState>({
  coordinator: string,
  report,
  resources: array(resourceState),
  startedWith: array(agentCall),
  peers: array(
    object<KnownPeer>({
      name: string,
      generation: integer,
      lastReport: optional(report),
      resources: array(resourceState),
    }),
  ),
  seen: array(string),
});
