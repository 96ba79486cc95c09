/** What `place` in src/cluster/placement decides. */
import type { Agent, Attributes, ResourceTask, ResourceRole } from './resources.js';

export interface Placement {
  /** Every instance of every primitive, as it will be once `actions` have succeeded. */
  readonly resources: readonly ResourcePlacement[];
  /** All that can be done now, each after those that it waits for. Empty when the cluster has settled. */
  readonly actions: readonly Action[];
  /** What should be done and cannot be. */
  readonly blocked: readonly BlockedAction[];
  /** Faults of the whole cluster, such as fencing that is enabled without a device. */
  readonly warnings: readonly string[];
  /** The wall time at which a date rule or a `failure-timeout` may change the decision. */
  readonly recheckAt?: number;
  /** The nodes to which something will move once their connection sync is complete. Only a running cluster sets it. */
  readonly awaitingSync?: readonly string[];
}

export interface ResourcePlacement {
  /** As in `ResourceState.id`: the instances of an anonymous clone share it. */
  readonly resource: string;
  /** The group or clone at the top, or the primitive itself. */
  readonly top: string;
  /** `Unpromoted` in a promotable clone, and never outside one. */
  readonly role: ResourceRole;
  /** Unset when it is stopped. What stays active on several nodes has a decision for each. */
  readonly node?: string;
  readonly managed: boolean;
  readonly reason: string;
}

/** All that is needed to run one operation of an agent. */
export interface AgentCall {
  /** As in `ResourceState.id`, and the agent's `OCF_RESOURCE_INSTANCE`. */
  readonly resource: string;
  readonly agent: Agent;
  /** A probe is a `monitor` with an interval of 0. */
  readonly operation: string;
  readonly intervalMs: number;
  readonly timeoutMs: number;
  /** For the node in question, with those of the operation. Empty for a resource that has been deleted. */
  readonly parameters: Attributes;
  /** Of the resource and the operation, for `OCF_RESKEY_CRM_meta_NAME` with `-` written as `_`. */
  readonly meta: Attributes;
  /** A hash of the agent and the resource's own parameters, which shows when they have changed. */
  readonly digest: string;
  /** Set on a stop that a start on the same node will follow. `recordOutcome` stores it. */
  readonly resuming?: boolean;
}

interface ActionBase {
  /** Unique in a placement and the same from one to the next, such as `start vip on a`. */
  readonly id: string;
  readonly node: string;
  /** The ids of the actions that must succeed first, up to 64 of each kind. The next placement names any others. */
  readonly after: readonly string[];
  readonly reason: string;
}

export interface AgentAction extends ActionBase {
  readonly kind: ResourceTask | 'probe';
  readonly resource: string;
  readonly call: AgentCall;
  /** It is `ResourceState.pending`, and must not be begun again. */
  readonly running: boolean;
}

/** Once it has succeeded the node is `offline`. The stops that this implies are not listed. */
export interface FenceAction extends ActionBase {
  readonly kind: 'fence';
  readonly method: 'reboot' | 'off';
  /** From `priority-fencing-delay`. */
  readonly delayMs: number;
}

/**
 * An action that runs no agent: it clears the failures after `failure-timeout`, or removes the resource's
 * history.
 */
export interface RecordAction extends ActionBase {
  readonly kind: 'forget-failures' | 'forget-resource';
  readonly resource: string;
}

export type Action = AgentAction | FenceAction | RecordAction;

export interface BlockedAction {
  readonly kind: ResourceTask | 'fence';
  readonly resource?: string;
  readonly node?: string;
  readonly reason: string;
}
