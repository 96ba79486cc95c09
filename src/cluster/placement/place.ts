import type { BlockedAction, Placement, ResourcePlacement } from '../public/placement.js';
import type { ClusterState } from '../public/resource-state.js';
import { primitivesOf, type ClusterConfig, type ResourceRole } from '../public/resources.js';
import { buildActions } from './actions.js';
import { applyStatus } from './apply-status.js';
import { assign } from './assign.js';
import { buildColocations } from './colocations.js';
import { EvaluationTime } from './dates.js';
import { scoreLocations } from './locations.js';
import { buildNodes } from './nodes.js';
import { orderActions } from './order-actions.js';
import { buildOrderings } from './orderings.js';
import { propagateConstraints } from './propagate.js';
import { clusterProperties } from './properties.js';
import { buildResources } from './resources.js';
import { TransitionGraph, willRun, type ActionsByTask } from './transition-graph.js';
import { unsafeSettings } from './unsafe.js';
import type { SchedulerNode, SchedulerResource, WorkingSet } from './working-set.js';

/** Decides where every resource belongs and how to get there. `now` is wall time. */
export function place(config: ClusterConfig, state: ClusterState, now: number): Placement {
  const workingSet = buildWorkingSet(config, state, now);
  buildResources(workingSet);
  applyStatus(workingSet);
  scoreLocations(workingSet);
  buildColocations(workingSet);
  for (const top of workingSet.topLevel) assign(workingSet, top);

  const graph = new TransitionGraph(workingSet);
  const orderings = buildOrderings(workingSet);
  propagateConstraints(graph, orderings);
  const { sequence, deadlocked } = orderActions(graph, orderings);
  graph.block(deadlocked, 'the order constraints form a loop');

  const actions = buildActions(graph, sequence);
  const resources: ResourcePlacement[] = [];
  for (const [primitive, own] of graph.primitives) resources.push(...decisionsFor(graph, primitive, own));
  const { recheckAt } = workingSet.evaluationTime;
  return {
    resources,
    actions,
    blocked: blockedActions(graph),
    warnings: [...warningsFor(workingSet), ...unsafeSettings(config, now)],
    ...(recheckAt !== undefined && { recheckAt }),
  };
}

function buildWorkingSet(config: ClusterConfig, state: ClusterState, now: number): WorkingSet {
  const evaluationTime = new EvaluationTime(now);
  const properties = clusterProperties(config, evaluationTime);
  const fencingAvailable =
    !properties.stonithEnabled ||
    properties.haveWatchdog ||
    properties.stonithWatchdogTimeoutMs > 0 ||
    primitivesOf(config.resources).some(({ agent }) => agent.class === 'stonith');
  const nodes = buildNodes(config, state, properties);
  return {
    config,
    state,
    evaluationTime,
    properties,
    nodes,
    fencingAvailable,
    topLevel: [],
    byId: new Map(),
    colocations: [],
    stale: [],
    primitiveCount: 0,
    lastWalk: 0,
    pathCounts: new Map(),
    places: new Map(),
  };
}

function decisionsFor(
  { fenced }: TransitionGraph,
  primitive: SchedulerResource,
  { stop, demote, start, promote }: ActionsByTask,
): ResourcePlacement[] {
  const plain = primitive.promotable ? 'Unpromoted' : 'Started';
  const roles = new Map<SchedulerNode, ResourceRole>(
    primitive.activeCopies.map(({ node, role }) => [node, role]),
  );
  for (const { node } of demote.filter(willRun)) roles.set(node, plain);
  for (const { node } of stop.filter(willRun)) roles.delete(node);
  for (const action of start) if (action.requiredReason && willRun(action)) roles.set(action.node, plain);
  for (const action of promote)
    if (action.requiredReason && willRun(action)) roles.set(action.node, 'Promoted');
  for (const node of fenced) roles.delete(node);

  const [resource, top, managed] = [primitive.key, primitive.top.key, !primitive.unmanaged];
  const placementReason = primitive.placementReason ?? '';
  if (roles.size === 0) {
    if (primitive.orphaned && primitive.activeCopies.length === 0) return [];
    return [
      {
        resource,
        top,
        managed,
        role: 'Stopped',
        reason: primitive.unmanaged ?? start[0]?.blockedReason ?? placementReason,
      },
    ];
  }
  return [...roles].map(([node, role]) => {
    const held = stop.find((action) => action.node === node && action.requiredReason)?.blockedReason;
    const withheld = role === 'Promoted' ? undefined : promote[0]?.blockedReason;
    const aboutRole = withheld ? `not promoted: ${withheld}` : primitive.roleReason;
    const placed = aboutRole ? `${placementReason}; ${aboutRole}` : placementReason;
    return {
      resource,
      top,
      managed,
      role,
      node: node.name,
      reason: primitive.unmanaged ?? (held ? `it cannot be stopped: ${held}` : placed),
    };
  });
}

function blockedActions(graph: TransitionGraph): BlockedAction[] {
  const { workingSet, fenced } = graph;
  const blocked: BlockedAction[] = [];
  for (const node of workingSet.nodes.filter((other) => other.unclean && !fenced.includes(other))) {
    let cause = 'no resource is managed';
    if (!workingSet.fencingAvailable) cause = 'there is no fence device';
    else if (!workingSet.state.quorate && workingSet.properties.noQuorumPolicy !== 'ignore')
      cause = 'there is no quorum';
    blocked.push({ kind: 'fence', node: node.name, reason: `${node.name} ${node.unclean}, but ${cause}` });
  }
  for (const [primitive, actions] of graph.primitives) {
    if (primitive.unmanaged && !primitive.blocked) continue;
    for (const kind of ['demote', 'stop', 'start', 'promote'] as const) {
      for (const { node, requiredReason, blockedReason, running } of actions[kind]) {
        // A running resource has a start action only in case of a restart. If that is blocked, it is not
        // worth reporting.
        const idle = kind === 'start' && primitive.activeOn.includes(node);
        const wanted = (requiredReason && !idle) || (primitive.blocked && kind === 'stop');
        if (wanted && blockedReason && !running)
          blocked.push({ kind, resource: primitive.key, node: node.name, reason: blockedReason });
      }
    }
  }
  return blocked;
}

function warningsFor({ fencingAvailable, properties, topLevel }: WorkingSet): string[] {
  const warnings: string[] = [];
  if (!fencingAvailable && topLevel.length > 0) {
    warnings.push(
      'no resource is started or stopped: fencing is enabled and there is no fence device; create one, or set stonith-enabled=false',
    );
  }
  if (properties.maintenanceMode)
    warnings.push('the cluster is in maintenance mode: nothing is started, stopped or monitored');
  return warnings;
}
