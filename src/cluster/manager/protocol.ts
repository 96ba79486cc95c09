/** What the resource managers of a cluster say to each other, as JSON over the heartbeat's ordered messages. */
import type { AgentAction, RecordAction } from '../../model/placement.js';
import type { ResourceState } from '../../model/resource-state.js';
import type { Attributes, ClusterConfig } from '../../model/resources.js';
import type { FenceMethod } from '../fencing/devices.js';
import type { FenceJob, FenceOutcome } from '../fencing/job.js';
import type { Pledge, Revision, Stamp } from './revision.js';

export const TOPIC = 'manager';
/** A node that speaks another version is never taken for a member, so nothing is started past it. */
const VERSION = 1;

/** Rides on every heartbeat. So whoever still takes a node for alive also knows its latest vote. */
export interface Note {
  /** The coordinator that it votes for, which may be itself. */
  readonly follows: string;
  /** Rises whenever `follows` changes. */
  readonly tenure: number;
  /** It coordinates a partition that has quorum. */
  readonly quorate: boolean;
  /** And it has heard of every node, so it starts what is missing. */
  readonly acting: boolean;
}

/** An hb_standby or hb_takeover. Of those for one group, the highest serial counts. */
export interface Pin {
  readonly group: string;
  readonly node: string;
  readonly serial: number;
}

/** All that a node says of itself, but for its resources. */
export interface Report {
  readonly tenure: number;
  /** The serial of the last order from the receiver. This report shows its effect. */
  readonly obeyed: number;
  readonly attributes: Attributes;
  /** For how long a change of each attribute waits for the other nodes' changes. */
  readonly dampenMs: Readonly<Record<string, number>>;
  /** Nodes that it knows to run nothing, and nodes that it has given up hearing. */
  readonly down: readonly string[];
  readonly silent: readonly string[];
  /** Nodes against which it is running a fence device. */
  readonly fencing: readonly string[];
  /** As they are on its disk. */
  readonly pledge: Pledge;
  readonly stamp: Stamp;
  readonly leaving: 'no' | 'stopping' | 'done';
  /** It is stopping its resources by itself, and starts none. */
  readonly releasing: boolean;
  /** It coordinates, and actions are under way. */
  readonly busy: boolean;
  /** It knows the connections that the other directors carry. */
  readonly warm: boolean;
  readonly watchdog: boolean;
  readonly pins: readonly Pin[];
  /** Highest on the node that last started something in another's absence. */
  readonly takeover: number;
  readonly notices: readonly string[];
}

export type Upkeep = 'cleanup' | 'refresh' | 'restart';

/** From a coordinator to a node that votes for it. */
export type Order =
  | { readonly kind: 'act'; readonly action: AgentAction | RecordAction }
  | { readonly kind: 'down'; readonly nodes: readonly string[] }
  | { readonly kind: 'claim'; readonly term: number }
  | { readonly kind: 'fence'; readonly job: FenceJob; readonly incarnation: number }
  | { readonly kind: 'fence-self'; readonly reason: string }
  /** Without `resources`, it is about all. */
  | { readonly kind: Upkeep; readonly resources?: readonly string[] }
  | ({ readonly kind: 'attribute' } & AttributeChange);

export interface AttributeChange {
  readonly name: string;
  /** Unset to delete it. */
  readonly value?: string;
  readonly dampenMs?: number;
}

/** From any node to its coordinator. */
export type Request =
  /** `basis` is the `revisionId` of the configuration that was edited. */
  | { readonly kind: 'change'; readonly config: ClusterConfig; readonly basis: string }
  | { readonly kind: Upkeep; readonly resource?: string; readonly node?: string }
  | { readonly kind: 'fence'; readonly node: string; readonly method?: FenceMethod }
  | { readonly kind: 'confirm'; readonly node: string }
  | ({ readonly kind: 'attribute'; readonly node: string } & AttributeChange)
  | { readonly kind: 'settle'; readonly timeoutMs: number };

/** `done` is false for a change whose basis is out of date, and for a wait that timed out. */
export type Answer = { readonly done: boolean } | { readonly refusal: string };
export type Reply = (answer: Answer) => void;

export type Message =
  /** The first of a session lists every resource, and later ones those that have changed. */
  | {
      readonly kind: 'report';
      readonly report: Report;
      readonly changed: readonly ResourceState[];
      readonly removed: readonly string[];
    }
  | { readonly kind: 'order'; readonly serial: number; readonly tenure: number; readonly order: Order }
  | { readonly kind: 'revision'; readonly revision: Revision }
  | ({ readonly kind: 'fenced' } & FenceResult)
  | { readonly kind: 'request'; readonly id: number; readonly request: Request }
  | { readonly kind: 'answer'; readonly id: number; readonly answer: Answer };

export interface FenceResult extends FenceOutcome {
  readonly target: string;
  readonly method: FenceMethod;
  /** The target's, when the order was given. */
  readonly incarnation: number;
}

export function encode(content: Message | Note): string {
  return JSON.stringify([VERSION, content]);
}

/** The sender has been authenticated and runs this protocol, so only the envelope is checked. */
export function decode<Content extends Message | Note>(text: string): Content | undefined {
  try {
    const [version, content] = JSON.parse(text) as unknown[];
    return version === VERSION && typeof content === 'object' && content !== null
      ? (content as Content)
      : undefined;
  } catch {
    return undefined;
  }
}
