/** What the managers of a cluster say to each other. wire.ts has the format in which they say it. */
import type { FenceMethod } from '../fencing/devices.js';
import type { FenceJob, FenceOutcome } from '../fencing/job.js';
import type { AgentAction, RecordAction } from '../public/placement.js';
import type { ChangeOptions } from '../public/resource-manager.js';
import type { ResourceState } from '../public/resource-state.js';
import type { Attributes, ClusterConfig } from '../public/resources.js';
import type { ConfigHistory } from './history.js';
import type { LeftRunningEntry } from './left-running-entry.js';
import type { ConfigRevision, ConfigVersion, TermPromise } from './revision.js';
import type { VoterReport } from './voter-list.js';

/** Sent with every heartbeat, so a node that still counts another as alive also knows its latest vote. */
export interface Vote {
  /** The node that the sender votes for, which may be itself. */
  readonly coordinator: string;
  /** Rises whenever the sender votes for another node. */
  readonly epoch: number;
  /** The sender is the coordinator of a partition that has quorum. */
  readonly quorate: boolean;
  /** It also knows the state of every node, and so starts the resources that run nowhere. */
  readonly acting: boolean;
  /** It is about to restart in place, or is doing so. */
  readonly restarting?: boolean;
}

/** The effect of hb_standby or hb_takeover on one group. Of the moves of a group, the highest serial counts. */
export interface GroupMove {
  readonly group: string;
  readonly node: string;
  readonly serial: number;
}

export type ShutdownPhase = 'no' | 'stopping' | 'done';

/** All that a node says about itself, except the state of its resources. */
export interface MemberReport {
  /** The epoch of its vote when it made this report. */
  readonly epoch: number;
  /** The serial of the last command from the receiver. This report shows the effect of that command. */
  readonly lastCommand: number;
  readonly attributes: Attributes;
  /** For how long a change of each attribute waits for the other nodes' changes. */
  readonly dampenMs: Readonly<Record<string, number>>;
  /** The nodes that it knows to run no resources. */
  readonly down: readonly string[];
  /** The nodes that it would take to be down after a restart. */
  readonly storedDown?: readonly string[];
  /** The nodes that its heartbeat has declared dead. */
  readonly dead: readonly string[];
  /** The nodes for which it waits while they restart in place. They cannot notice a loss of quorum meanwhile. */
  readonly awaited?: readonly string[];
  /** For each node, the version of its left-running entry that is on this node's disk. */
  readonly storedEntries?: Readonly<Record<string, string>>;
  /** The nodes against which it is running a fence device. */
  readonly fencing: readonly string[];
  /** The promise and the version that are on its disk. */
  readonly promise: TermPromise;
  readonly version: ConfigVersion;
  readonly shutdown: ShutdownPhase;
  /** It is stopping its resources without a coordinator, and starts none. */
  readonly releasing: boolean;
  /** It is a coordinator, and actions are under way. */
  readonly busy: boolean;
  /** Connection sync has told it of the connections that the other directors carry. */
  readonly connectionsSynced: boolean;
  /** It announces no route over BGP, by an operator's command, so a service would be off the network there. */
  readonly drained?: boolean;
  readonly watchdog: boolean;
  readonly moves: readonly GroupMove[];
  /** Highest on the node that last started a resource while another node was absent. */
  readonly takeoverRank: number;
  /** It runs resources, or has done so during a conflict of configurations. */
  readonly serving?: boolean;
  readonly notices: readonly string[];
  readonly voters?: VoterReport;
}

export type ResourceCommandKind = 'cleanup' | 'refresh' | 'restart';

export interface AttributeChange {
  readonly name: string;
  /** Unset to delete the attribute. */
  readonly value?: string;
  readonly dampenMs?: number;
}

/** From a coordinator to a node that votes for it, which may be itself. */
export type CoordinatorCommand =
  | { readonly kind: 'action'; readonly action: AgentAction | RecordAction }
  /** Replaces the receiver's list of the nodes that run no resources. */
  | { readonly kind: 'down'; readonly nodes: readonly string[] }
  /** Asks the receiver to promise this term to the coordinator. */
  | { readonly kind: 'promise'; readonly term: number }
  | { readonly kind: 'fence'; readonly job: FenceJob; readonly generation: number }
  | { readonly kind: 'fence-self'; readonly reason: string }
  /** Without `resources`, it applies to all. */
  | { readonly kind: ResourceCommandKind; readonly resources?: readonly string[] }
  | ({ readonly kind: 'attribute' } & AttributeChange);

/** From an operator, through any node, to the coordinator. */
export type ClusterRequest =
  /** `baseVersion` is the `versionId` of the configuration that was edited. */
  | ({
      readonly kind: 'change';
      readonly config: ClusterConfig;
      readonly baseVersion: string;
    } & ChangeOptions)
  | { readonly kind: ResourceCommandKind; readonly resource?: string; readonly node?: string }
  | { readonly kind: 'fence'; readonly node: string; readonly method?: FenceMethod }
  | { readonly kind: 'confirm'; readonly node: string }
  | ({ readonly kind: 'attribute'; readonly node: string } & AttributeChange)
  | { readonly kind: 'settle'; readonly timeoutMs: number };

/** `done` is false for a change whose base version is out of date, and for a wait that timed out. */
export type ClusterAnswer = { readonly done: boolean } | { readonly refusal: string };

export interface FenceResult extends FenceOutcome {
  readonly target: string;
  readonly method: FenceMethod;
  /** The generation that the target had when the coordinator gave the command. */
  readonly generation: number;
}

/** The first report of a session lists every resource, and later ones only those that have changed. */
export interface ReportMessage {
  readonly kind: 'report';
  readonly report: MemberReport;
  readonly changed: readonly ResourceState[];
  readonly removed: readonly string[];
  /** In the first report of a session, and whenever it has changed. It may not have reached the disk yet. */
  readonly history?: ConfigHistory;
  /** The same. */
  readonly leftRunning?: readonly LeftRunningEntry[];
}

export type ManagerMessage =
  | ReportMessage
  /** `epoch` is that of the receiver's vote. The receiver ignores the command if it has voted again since. */
  | {
      readonly kind: 'command';
      readonly serial: number;
      readonly epoch: number;
      readonly command: CoordinatorCommand;
    }
  | { readonly kind: 'revision'; readonly revision: ConfigRevision }
  /** An operator wants the receiver to give up its configuration for that of the node `to`. */
  | { readonly kind: 'yield'; readonly to: string }
  | ({ readonly kind: 'fence-result' } & FenceResult)
  | { readonly kind: 'request'; readonly id: number; readonly request: ClusterRequest }
  | { readonly kind: 'answer'; readonly id: number; readonly answer: ClusterAnswer };

/** Where the answer to a request goes. Without `peer`, the request was made on this node. */
export interface Requester {
  readonly id: number;
  readonly peer?: { readonly name: string; readonly sessionId: number };
}
