/** All that goes into `Manager.step`, and all that comes out of it. */
import type { HandoverRequest, Holding, MemberInfo, MembershipEvent } from '../../heartbeat/public/types.js';
import type { LogLevel } from '../../util/log.js';
import type { AgentEvent, AgentResult } from '../agents/agent.js';
import type { AlertEvent } from '../agents/alerts.js';
import type { FenceJob, LocalFenceOutcome } from '../fencing/job.js';
import type { AgentCall } from '../public/placement.js';
import type { ClusterConfig } from '../public/resources.js';
import type { ClusterAnswer, ClusterRequest, ManagerMessage, Vote } from './protocol.js';
import type { HeldVote, ManagerState, Suspension } from './restart-state.js';
import type { ConfigRevision, StoredConfig } from './revision.js';
import type { StoredVoters } from './voter-list.js';

/** The manager has no clock. It is told the time with every input. */
export interface StepTime {
  /** Monotonic milliseconds. All deadlines use this. */
  readonly now: number;
  readonly wallTime: number;
  /** False if this node has been silent for too long, and the `paused` input that says so has yet to come. */
  readonly isCurrent: boolean;
}

export type NodeChange = Extract<MembershipEvent, { kind: 'node' }>;
export type HeartbeatMember = Pick<MemberInfo, 'name' | 'generation' | 'connectivity' | 'unlisted' | 'peers'>;
/** hb_standby or hb_takeover. */
export type MoveRequest = Exclude<HandoverRequest, { kind: 'shutdown' }>;

/** Served by the node that is asked, as the nodes may not agree on a coordinator during a conflict. */
export interface KeepRequest {
  readonly kind: 'keep';
  readonly node: string;
}
export type OperatorRequest = ClusterRequest | MoveRequest | KeepRequest;

export type ManagerInput =
  /** The first input. */
  | { readonly kind: 'start'; readonly members: readonly HeartbeatMember[] }
  /** Before the first tick: what the last daemon has left on disk, and in a restart in place. */
  | { readonly kind: 'resume'; readonly held: HeldVote | undefined; readonly state: ManagerState | undefined }
  /** The time that `wakeAt` named has come. Only this input makes the manager decide anything. */
  | { readonly kind: 'tick' }
  | { readonly kind: 'timer'; readonly id: number }

  // From the heartbeat.
  | { readonly kind: 'members'; readonly members: readonly HeartbeatMember[] }
  | Extract<
      MembershipEvent,
      { kind: 'node' | 'paused' | 'handover' | 'restart-acknowledged' | 'restart-refused' }
    >
  /** `vote` is undefined if the node has not voted, or its vote cannot be read. */
  | { readonly kind: 'vote'; readonly from: string; readonly vote: Vote | undefined }
  | { readonly kind: 'message'; readonly from: string; readonly message: ManagerMessage }

  // From the operator. Each request gets one `answer` effect with the same id.
  | { readonly kind: 'request'; readonly id: number; readonly request: ClusterRequest | KeepRequest }
  | { readonly kind: 'move'; readonly id: number; readonly request: MoveRequest }
  | { readonly kind: 'haresources'; readonly config: ClusterConfig }
  | { readonly kind: 'shutdown' }
  /** If it succeeds, it gets a `suspended` effect instead of an answer. */
  | { readonly kind: 'restart-in-place'; readonly id: number; readonly timeoutMs: number }

  // The results of earlier effects.
  | { readonly kind: 'agent-result'; readonly id: number; readonly result: AgentResult }
  | { readonly kind: 'fence-outcome'; readonly target: string; readonly outcome: LocalFenceOutcome }
  | { readonly kind: 'saved'; readonly stored: StoredConfig; readonly problem: string | undefined }
  | { readonly kind: 'voters-saved'; readonly stored: StoredVoters; readonly problem: string | undefined }
  | { readonly kind: 'held-vote-saved'; readonly problem: string | undefined }
  /** This node holds the tie-breaker until that monotonic time. */
  | { readonly kind: 'lease'; readonly until: number }

  // From the rest of the node.
  | { readonly kind: 'agent-news'; readonly news: AgentEvent }
  | { readonly kind: 'bgp-drain'; readonly drained: boolean }
  | { readonly kind: 'connection-sync'; readonly synced: boolean };

export type ManagerEffect =
  /** Write config.json, after all earlier saves, and then give a `saved` input. */
  | { readonly kind: 'save'; readonly stored: StoredConfig }
  /** The same for voters.json, with a `voters-saved` input. */
  | { readonly kind: 'save-voters'; readonly stored: StoredVoters }
  /** Have the heartbeat keep these nodes as peers, even if ha.cf does not list them. */
  | { readonly kind: 'keep-nodes'; readonly nodes: readonly string[] }
  /** Write a revision that has lost to another to `setAsidePath`, for the operator. */
  | { readonly kind: 'set-aside'; readonly revision: ConfigRevision }
  /** Write held-vote.json, after all earlier saves of it. With a vote, then give a `held-vote-saved` input. */
  | { readonly kind: 'save-held-vote'; readonly held: HeldVote | undefined }
  /** Ask the other nodes to wait so long for this one. Without a time, take that back. */
  | { readonly kind: 'announce-restart'; readonly timeoutMs: number | undefined }
  /** Without `to`, send it to every active node. */
  | { readonly kind: 'send'; readonly to: string | undefined; readonly message: ManagerMessage }
  /** Send this with every heartbeat from now on. */
  | { readonly kind: 'publish-vote'; readonly vote: Vote }
  /** Run an operation, and then give an `agent-result` input with the same id. */
  | { readonly kind: 'run-agent'; readonly id: number; readonly call: AgentCall }
  /** Tell the built-in agents, of which one may have the resource. */
  | { readonly kind: 'set-unmanaged'; readonly resource: string; readonly unmanaged: boolean }
  /** End early what runs for this resource. Its `agent-result` must still come. */
  | { readonly kind: 'interrupt-agent'; readonly resource: string }
  /** Give a `timer` input with the same id after the delay. Recurring monitors use this, as they need no tick. */
  | { readonly kind: 'start-timer'; readonly id: number; readonly delayMs: number }
  | { readonly kind: 'cancel-timer'; readonly id: number }
  /** Run the fence devices, and then give a `fence-outcome` input. There is one job at a time for each target. */
  | { readonly kind: 'fence'; readonly job: FenceJob }
  /** The job's `fence-outcome` must still come. */
  | { readonly kind: 'cancel-fence'; readonly target: string }
  /** Stop sending heartbeats, so that the watchdog resets the machine. */
  | { readonly kind: 'trip-watchdog'; readonly reason: string }
  /** Compete for the tie-breaker after the delay, and give `lease` inputs. Without a delay, release it. */
  | { readonly kind: 'seek-tie-breaker'; readonly delayMs: number | undefined }
  /** Tell the neighbours again which addresses are on this node. */
  | { readonly kind: 'announce-addresses' }
  /** These two are passed to the heartbeat, for a peer that runs the real Heartbeat. */
  | { readonly kind: 'report-holding'; readonly holding: Holding; readonly settled: boolean }
  | { readonly kind: 'request-handover'; readonly request: HandoverRequest }
  | { readonly kind: 'answer'; readonly id: number; readonly answer: ClusterAnswer }
  | { readonly kind: 'log'; readonly level: LogLevel; readonly message: string }
  | { readonly kind: 'alert'; readonly event: AlertEvent; readonly config: ClusterConfig }
  /** What the manager's view shows may have changed. */
  | { readonly kind: 'status-changed' }
  /** A fence device has reported this node as off, although it runs. The daemon must stop. */
  | { readonly kind: 'expelled' }
  /** The daemon must now be replaced. The manager ignores all further input. */
  | ({ readonly kind: 'suspended'; readonly id: number } & Suspension)
  /** The shutdown is complete. It is not `clean` if a resource failed to stop. */
  | { readonly kind: 'stopped'; readonly clean: boolean };

export interface ManagerOutput {
  /**
   * Begin these in order, and all of them before the next input. The order matters: an interrupt precedes the stop
   * that would wait for it, a vote precedes the reports of its epoch, and reports precede the answers whose effect
   * they show.
   *
   * Never wait for one to finish. What depends on a result is held back until that result has come as an input: a
   * promise or a revision is reported only after `saved`, and a lost node's resources are started only after a
   * `fence-outcome` or the release time.
   */
  readonly effects: readonly ManagerEffect[];
  /**
   * The monotonic time of the next `tick`, or Infinity for none. It replaces any earlier one; if it is undefined, the
   * earlier one stands. If the time has come, first give the inputs that are already waiting, so that one tick covers
   * them all.
   */
  readonly wakeAt: number | undefined;
}
