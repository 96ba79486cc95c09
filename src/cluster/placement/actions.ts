/** Turns the transition graph into the actions of a placement, and adds fencing. */
import type { Action, AgentAction, FenceAction, RecordAction } from '../public/placement.js';
import { buildCall } from './calls.js';
import { callSite } from './resources.js';
import { willRun, type GraphAction, type TransitionGraph } from './transition-graph.js';
import type { SchedulerNode, WorkingSet } from './working-set.js';

export function buildActions(graph: TransitionGraph, actions: readonly GraphAction[]): Action[] {
  const { workingSet, fenced } = graph;
  const recordActions = workingSet.stale
    .filter(({ node }) => !node.unclean)
    .map(({ kind, resource, node, reason }): RecordAction => {
      return {
        kind,
        id: `${kind} ${resource} on ${node.name}`,
        resource,
        node: node.name,
        after: [],
        reason,
      };
    });
  const own = actions
    .filter(({ node }) => !fenced.includes(node))
    .map((action) => agentAction(graph, action, recordActions));
  // Two instances of an anonymous clone on one node have the same action ids, so the map keeps one of each.
  const byId = new Map(
    [...fenceActions(graph), ...recordActions, ...own].map((result) => [result.id, result]),
  );
  const ordered: Action[] = [];
  const list = (id: string): void => {
    const result = byId.get(id);
    if (!result) return;
    byId.delete(id);
    result.after.forEach(list);
    ordered.push(result);
  };
  [...byId.keys()].forEach(list);
  return ordered;
}

function fenceId(node: SchedulerNode): string {
  return `fence ${node.name}`;
}

function actionId(graph: TransitionGraph, action: GraphAction): string {
  const { task, primitive, node } = action;
  const again =
    !action.running && graph.actions(primitive, task).some((other) => other.running && other.node === node);
  return `${task} ${primitive.key} on ${node.name}${again ? ' again' : ''}`;
}

function agentAction(
  graph: TransitionGraph,
  action: GraphAction,
  recordActions: readonly RecordAction[],
): AgentAction {
  const { task, primitive, node } = action;
  const record = node.state?.resources.find(({ id }) => id === primitive.key);
  const running = action.running || (task === 'probe' && record?.pending === 'probe');
  const call = buildCall(callSite(graph.workingSet, primitive, node), task === 'probe' ? 'monitor' : task, 0);
  const down = task === 'stop' || task === 'demote';
  const resuming =
    task === 'stop' && node === primitive.target && graph.actions(primitive, 'start').some(willRun);
  const id = actionId(graph, action);
  const after = new Set(running ? [] : awaitedFences(graph, action));
  if (!running) collectWaits(graph, action, after, new Set());
  for (const recordAction of running ? [] : recordActions)
    if (recordAction.resource === primitive.key && recordAction.node === node.name)
      after.add(recordAction.id);
  after.delete(id);
  return {
    kind: task,
    id,
    resource: primitive.key,
    node: node.name,
    after: [...after],
    reason: action.requiredReason ?? 'it has begun',
    call: down ? { ...call, agent: record?.agent ?? call.agent, ...(resuming && { resuming }) } : call,
    running,
  };
}

/**
 * Collects the ids of the actions that must finish first. An action on a node that will be fenced never runs,
 * so the fencing and that action's own predecessors take its place.
 */
function collectWaits(
  graph: TransitionGraph,
  action: GraphAction,
  ids: Set<string>,
  seen: Set<GraphAction>,
): void {
  for (const first of action.after) {
    if (seen.has(first)) continue;
    seen.add(first);
    if (!graph.fenced.includes(first.node)) ids.add(actionId(graph, first));
    else {
      if (first.primitive.requires === 'fencing') ids.add(fenceId(first.node));
      collectWaits(graph, first, ids, seen);
    }
  }
}

function awaitedFences({ fenced }: TransitionGraph, { task, primitive }: GraphAction): string[] {
  if (task === 'probe' || primitive.requires === 'nothing') return [];
  // An instance may be unable to stop while its peer on a lost node is unaccounted for, as with a lock manager.
  const hasPeer = (node: SchedulerNode): boolean =>
    primitive.requires === 'fencing' && primitive.top.activeOn.includes(node);
  if (task === 'stop' || task === 'demote') return fenced.filter(hasPeer).map(fenceId);
  const mayBeThere = (node: SchedulerNode): boolean =>
    primitive.scores[node.index] !== undefined &&
    !primitive.top.primitives.some(({ key, probedOn }) => key === primitive.key && probedOn.includes(node));
  return fenced.filter((node) => primitive.requires === 'fencing' || mayBeThere(node)).map(fenceId);
}

function fenceActions({ workingSet, fenced }: TransitionGraph): FenceAction[] {
  const isCoordinator = ({ name }: SchedulerNode): number => Number(name === workingSet.state.coordinator);
  const queue = fenced.toSorted((a, b) => isCoordinator(a) - isCoordinator(b));
  return queue.map((node, at) => ({
    kind: 'fence',
    id: fenceId(node),
    node: node.name,
    after:
      workingSet.properties.concurrentFencing && !isCoordinator(node) ? [] : queue.slice(0, at).map(fenceId),
    reason: `${node.name} ${node.unclean}`,
    method: workingSet.properties.stonithAction,
    delayMs: priorityDelay(workingSet, node),
  }));
}

/** In an even split, the node that runs the resources of highest priority gets a head start. */
function priorityDelay(workingSet: WorkingSet, target: SchedulerNode): number {
  const { nodes, properties } = workingSet;
  const majority = nodes.filter(({ online }) => online).length * 2 > nodes.length;
  if (properties.priorityFencingDelayMs === 0 || target.online || majority) return 0;
  const priorities = nodes.map(() => 0);
  for (const primitive of workingSet.topLevel
    .flatMap((top) => top.primitives)
    .filter(({ failed }) => !failed)) {
    const priority = Number(primitive.meta.priority) || 0;
    for (const { node, role } of priority === 0 ? [] : primitive.activeCopies) {
      priorities[node.index] = (priorities[node.index] ?? 0) + priority + Number(role === 'Promoted');
    }
  }
  const wins =
    priorities[target.index] === Math.max(...priorities) && Math.max(...priorities) > Math.min(...priorities);
  return wins ? properties.priorityFencingDelayMs : 0;
}
