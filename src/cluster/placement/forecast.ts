/** What the state of a cluster would be after an event, or after the actions of a placement. */
import type { Action, AgentAction, AgentCall, Placement, RecordAction } from '../public/placement.js';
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
  return afterPlacement(state, { actions: [action] }, now);
}

export function afterPlacement(
  state: ClusterState,
  { actions }: Pick<Placement, 'actions'>,
  now: number,
): ClusterState {
  let result = state;
  const changed = new Map<string, Map<string, ResourceState>>();
  for (const action of actions) {
    if (action.kind === 'fence') {
      result = withPresence(result, action.node, 'offline');
      changed.delete(action.node);
      continue;
    }
    const records = changed.get(action.node) ?? recordsOf(result, action.node);
    changed.set(action.node, records);
    const record = recordAfter(records.get(action.resource), action, now);
    records.delete(action.resource);
    if (record) records.set(record.id, record);
  }
  for (const [name, records] of changed)
    result = withNode(result, name, (node) => ({ ...node, resources: [...records.values()] }));
  return result;
}

function recordsOf({ nodes }: ClusterState, node: string): Map<string, ResourceState> {
  return new Map(nodes.find(({ name }) => name === node)?.resources.map((record) => [record.id, record]));
}

function recordAfter(
  record: ResourceState | undefined,
  action: AgentAction | RecordAction,
  at: number,
): ResourceState | undefined {
  if (!('call' in action))
    return record && action.kind === 'forget-failures' ? forgetFailures(record) : undefined;
  const { call, kind } = action;
  const code = kind === 'probe' ? expectedCode(record?.role ?? 'Stopped') : OCF.success;
  return recordOutcome(record, call, { operation: call.operation, intervalMs: call.intervalMs, code, at });
}
