/** Orders the actions that will run. */
import { parseBoolean } from '../../util/boolean.js';
import { INFINITY, type ResourceRole, type ResourceTask } from '../public/resources.js';
import { components } from './components.js';
import type { Ordering } from './orderings.js';
import { isOrderedGroup, isStartOrPromote } from './propagate.js';
import {
  newAction,
  willRun,
  type ActionSet,
  type GraphAction,
  type GraphVertex,
  type TransitionGraph,
} from './transition-graph.js';
import type { SchedulerNode, SchedulerResource } from './working-set.js';

const LIFECYCLE = ['demote', 'stop', 'start', 'promote'] as const;

const NONE: ActionSet = { after: [] };

export interface OrderedActions {
  /** What can run, each after all that it waits for. */
  readonly sequence: readonly GraphVertex[];
  /** What can never begin, because it is in an ordering loop or waits for one. */
  readonly deadlocked: readonly GraphAction[];
}

/** The actions of a resource that will run. */
type ScheduledActions = (resource: SchedulerResource, task: GraphAction['task']) => ActionSet;

/** Fills in `GraphAction.after` for all the actions that will run. */
export function orderActions(graph: TransitionGraph, orderings: readonly Ordering[]): OrderedActions {
  const { topLevel, colocations } = graph.workingSet;
  const all: GraphAction[] = [];
  for (const [primitive, actions] of graph.primitives) {
    for (const { node, record } of primitive.activeCopies) {
      if (record.pending && record.pending !== 'probe')
        markRunning(actions[record.pending], newAction(record.pending, primitive, node));
    }
    for (const list of Object.values(actions))
      for (const action of list) if (willRun(action)) all.push(action);
  }
  if (all.length === 0) return { sequence: [], deadlocked: [] };
  const scheduled = remembering((resource, task) =>
    resource.primitives.flatMap((primitive) => graph.actions(primitive, task).filter(willRun)),
  );
  for (const top of topLevel) orderWithin(top, scheduled);
  for (const { firsts, firstTask, then, thenTask } of orderings) {
    const later = scheduled(then, thenTask);
    if (later === NONE) continue;
    for (const first of firsts) {
      // Until it has been probed, a resource may turn out to need stopping.
      if (firstTask === 'stop') orderBefore(scheduled(first, 'probe'), later.after);
      const earlier = scheduled(first, firstTask);
      // A constraint between a group and its own member must not make an action wait for itself.
      if (first.top === then.top && firstTask === thenTask) orderBeforeOthers(earlier, later.after);
      else orderBefore(earlier, later.after);
    }
  }
  for (const { dependent, primary, score, role, withRole } of colocations) {
    if (score > -INFINITY) continue;
    orderOnSameNode(scheduled(dependent, leaving(role)), scheduled(primary, arriving(withRole)).after);
    orderOnSameNode(scheduled(primary, leaving(withRole)), scheduled(dependent, arriving(role)).after);
  }
  // A probe may show that a restart which rests on another resource is not needed after all.
  const probes = all.filter(({ task }) => task === 'probe');
  const restarts = all.filter(({ induced, task }) => induced && (task === 'stop' || task === 'demote'));
  orderBefore({ after: probes }, restarts);
  if (restarts.length > 0) orderRestarts(orderings, scheduled, all);
  return inSequence(all);
}

/** Gives the same set for the same question, so that all who wait for it share it. */
function remembering(
  find: (resource: SchedulerResource, task: GraphAction['task']) => GraphAction[],
): ScheduledActions {
  const known = new Map<SchedulerResource, Partial<Record<GraphAction['task'], ActionSet>>>();
  const setOf = (actions: GraphAction[]): ActionSet => (actions.length > 0 ? { after: actions } : NONE);
  return (resource, task) => {
    let byTask = known.get(resource);
    if (!byTask) known.set(resource, (byTask = {}));
    return (byTask[task] ??= setOf(find(resource, task)));
  };
}

/**
 * Stops a dependent before `first` starts, unless that would close a loop. If the transition were interrupted after
 * that start, the next placement could not tell that the dependent still needs its restart.
 */
function orderRestarts(
  orderings: readonly Ordering[],
  scheduled: ScheduledActions,
  all: readonly GraphAction[],
): void {
  const induced = remembering((resource, task) =>
    scheduled(resource, task).after.filter((one) => one.induced),
  );
  // For each start or promote, how many edges it had before.
  const edgesBefore = new Map<GraphAction, number>();
  for (const { firsts, firstTask, then, thenTask, strength } of orderings) {
    if (strength !== 'mandatory' || !isStartOrPromote(firstTask) || !isStartOrPromote(thenTask)) continue;
    const stops = induced(then, thenTask === 'start' ? 'stop' : 'demote');
    if (stops === NONE) continue;
    for (const first of firsts) {
      for (const start of scheduled(first, firstTask).after) {
        if (!edgesBefore.has(start)) edgesBefore.set(start, start.after.length);
        if (!start.running) start.after.push(stops);
      }
    }
  }
  for (const component of components<GraphVertex>(all).filter(({ length }) => length > 1)) {
    const loop = new Set(component);
    for (const start of component.filter(isAction)) {
      for (const stops of start.after.splice(edgesBefore.get(start) ?? Infinity))
        orderBefore({ after: stops.after.filter(isAction).filter((stop) => !loop.has(stop)) }, [start]);
    }
  }
}

function isAction(vertex: GraphVertex): vertex is GraphAction {
  return vertex.task !== undefined;
}

function inSequence(actions: readonly GraphAction[]): OrderedActions {
  const sequence: GraphVertex[] = [];
  const stuck = new Set<GraphVertex>();
  for (const component of components<GraphVertex>(actions)) {
    for (const vertex of component) {
      const isStuck =
        component.length > 1 || (stuck.size > 0 && vertex.after.some((first) => stuck.has(first)));
      if (isStuck) stuck.add(vertex);
      else sequence.push(vertex);
    }
  }
  return { sequence, deadlocked: [...stuck].filter(isAction) };
}

function markRunning(actions: GraphAction[], begun: GraphAction): void {
  const planned = actions.find(({ node }) => node === begun.node);
  // A start that is needed although one is under way is a second start, after a stop.
  const repeated = planned && willRun(planned) && (begun.task === 'start' || begun.task === 'promote');
  if (planned && !repeated) planned.running = true;
  else actions.push({ ...begun, running: true });
}

function orderBefore(firsts: ActionSet, thens: readonly GraphAction[]): void {
  const first = firsts.after.length > 1 ? firsts : firsts.after[0];
  if (first) for (const later of thens) if (!later.running) later.after.push(first);
}

function orderBeforeOthers(firsts: ActionSet, thens: readonly GraphAction[]): void {
  for (const later of thens) {
    const others = firsts.after.includes(later)
      ? { after: firsts.after.filter((first) => first !== later) }
      : firsts;
    orderBefore(others, [later]);
  }
}

function leaving(role: ResourceRole | undefined): ResourceTask {
  return role === 'Promoted' ? 'demote' : 'stop';
}

function arriving(role: ResourceRole | undefined): ResourceTask {
  return role === 'Promoted' ? 'promote' : 'start';
}

function orderOnSameNode(firsts: ActionSet, thens: readonly GraphAction[]): void {
  if (firsts === NONE || thens.length === 0) return;
  const byNode = new Map<SchedulerNode, { after: GraphAction[] }>();
  for (const first of firsts.after) {
    if (!byNode.get(first.node)?.after.push(first)) byNode.set(first.node, { after: [first] });
  }
  for (const later of thens) orderBefore(byNode.get(later.node) ?? NONE, [later]);
}

function orderWithin(top: SchedulerResource, scheduled: ScheduledActions): void {
  const phases = LIFECYCLE.map((task) => scheduled(top, task));
  phases.forEach((phase, at) => phases.slice(0, at).forEach((earlier) => orderBefore(earlier, phase.after)));
  for (const busy of phases.flatMap(({ after }) => after.filter(({ running }) => running))) {
    for (const task of LIFECYCLE) orderOnSameNode({ after: [busy] }, scheduled(busy.primitive, task).after);
  }
  for (const task of LIFECYCLE) {
    // A stop or demote needs only the probe on its own node, and must not wait for a slow probe elsewhere.
    const order = isStartOrPromote(task) ? orderBefore : orderOnSameNode;
    order(scheduled(top, 'probe'), scheduled(top, task).after);
  }
  const ordered = top.kind === 'clone' && parseBoolean(top.meta.ordered);
  if (ordered)
    chain(
      top.children.toSorted((a, b) => (a.instance ?? 0) - (b.instance ?? 0)),
      scheduled,
    );
  for (const resource of top.kind === 'clone' ? top.children : [top])
    if (isOrderedGroup(resource)) chain(resource.children, scheduled);
}

/**
 * Starts and promotes run in the given order, and stops and demotes in reverse. Resources without such an
 * action are skipped.
 */
function chain(resources: readonly SchedulerResource[], scheduled: ScheduledActions): void {
  for (const task of LIFECYCLE) {
    const links = resources
      .map((resource) => scheduled(resource, task))
      .filter((actions) => actions !== NONE);
    if (task === 'stop' || task === 'demote') links.reverse();
    links.forEach((actions, at) => orderBefore(links[at - 1] ?? NONE, actions.after));
  }
}
