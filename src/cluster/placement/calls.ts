// PLACEHOLDER: its owner replaces this file.
import type { AgentCall } from '../../model/placement.js';
import type { NodeState } from '../../model/resource-state.js';
import type { ClusterConfig } from '../../model/resources.js';

/** The recurring monitors that a node should be running, given the roles that its resources are in now. */
export function recurringMonitors(_config: ClusterConfig, _node: NodeState, _now: number): AgentCall[] {
  throw new Error('not written yet');
}

/** One operation of a configured primitive on a node, outside any placement. Undefined for an unknown id. */
export function agentCall(
  _config: ClusterConfig,
  _node: Pick<NodeState, 'name' | 'attributes'>,
  _resource: string,
  _operation: string,
  _now: number,
): AgentCall | undefined {
  throw new Error('not written yet');
}
