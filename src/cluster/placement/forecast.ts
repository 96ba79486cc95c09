/** What the state of a cluster would be after an event, or after the actions of a placement. */
import type { Action, AgentAction, AgentCall, Placement } from '../public/placement.js';
import {
  expectedCode,
  forgetFailures,
  OCF,
  recordOutcome,
  type ClusterState,
  type NodeState,
  type Presence,
  type ResourceState,
} from '../public/resource-state.js';

function withNode(state: ClusterState, name: string, change: (node: NodeState) => NodeState): ClusterState {
  const known = state.nodes.some((node) => node.name === name);
  const nodes = known
    ? state.nodes
    : [...state.nodes, { name, presence: 'offline' as const, attributes: {}, resources: [] }];
  return { ...state, nodes: nodes.map((node) => (node.name === name ? change(node) : node)) };
}

/** A node that goes offline loses its transient attributes and its resource history. */
export function withPresence(state: ClusterState, name: string, presence: Presence): ClusterState {
  return withNode(state, name, (node) =>
    presence === 'offline' || node.presence === 'offline'
      ? { name, presence, attributes: {}, resources: [] }
      : { ...node, presence },
  );
}

function withRecord(
  state: ClusterState,
  name: string,
  id: string,
  change: (record: ResourceState | undefined) => ResourceState | undefined,
): ClusterState {
  return withNode(state, name, (node) => {
    const changed = change(node.resources.find((record) => record.id === id));
    return {
      ...node,
      resources: [...node.resources.filter((record) => record.id !== id), ...(changed ? [changed] : [])],
    };
  });
}

/** The state once an operation has ended with `code`. */
export function withOutcome(
  state: ClusterState,
  node: string,
  call: AgentCall,
  { code, at, startFailureIsFatal }: { code: number; at: number; startFailureIsFatal?: boolean },
): ClusterState {
  const outcome = { operation: call.operation, intervalMs: call.intervalMs, code, at };
  return withRecord(state, node, call.resource, (record) =>
    recordOutcome(record, call, outcome, startFailureIsFatal),
  );
}

/** The state once an action has succeeded. A probe finds nothing new. */
export function afterAction(state: ClusterState, action: Action, now: number): ClusterState {
  switch (action.kind) {
    case 'fence':
      return withPresence(state, action.node, 'offline');
    case 'forget-resource':
      return withRecord(state, action.node, action.resource, () => undefined);
    case 'forget-failures':
      return withRecord(state, action.node, action.resource, (record) => record && forgetFailures(record));
    default:
      return withOutcome(state, action.node, action.call, { code: healthyCode(state, action), at: now });
  }
}

function healthyCode({ nodes }: ClusterState, { kind, node, resource }: AgentAction): number {
  const record = nodes.find(({ name }) => name === node)?.resources.find(({ id }) => id === resource);
  return kind === 'probe' ? expectedCode(record?.role ?? 'Stopped') : OCF.success;
}

export function afterPlacement(state: ClusterState, { actions }: Placement, now: number): ClusterState {
  return actions.reduce((before, action) => afterAction(before, action, now), state);
}
