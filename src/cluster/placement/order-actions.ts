/** Orders the actions that will run. */
import { parseBoolean } from '../../util/boolean.js';
import { INFINITY, type ResourceRole, type ResourceTask } from '../public/resources.js';
import type { Ordering } from './orderings.js';
import { isOrderedGroup, isStartOrPromote } from './propagate.js';
import { newAction, willRun, type GraphAction, type TransitionGraph } from './transition-graph.js';
import type { SchedulerResource } from './working-set.js';

const LIFECYCLE = ['demote', 'stop', 'start', 'promote'] as const;

/** Fills in `GraphAction.after`, and returns all the actions that will run. */
export function orderActions(graph: TransitionGraph, orderings: readonly Ordering[]): GraphAction[] {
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
  if (all.length === 0) return all;
  const scheduled = (resource: SchedulerResource, task: GraphAction['task']): GraphAction[] =>
    graph.actions(resource, task).filter(willRun);
  for (const top of topLevel) orderWithin(top, scheduled);
  for (const { firsts, firstTask, then, thenTask } of orderings) {
    // Until it has been probed, a resource may turn out to need stopping.
    const tasks = firstTask === 'stop' ? (['probe', 'stop'] as const) : [firstTask];
    for (const first of firsts)
      for (const task of tasks) orderBefore(scheduled(first, task), scheduled(then, thenTask));
  }
  for (const { dependent, primary, role, withRole } of colocations.filter(
    ({ score }) => score <= -INFINITY,
  )) {
    orderAntiColocated(scheduled(dependent, leaving(role)), scheduled(primary, arriving(withRole)));
    orderAntiColocated(scheduled(primary, leaving(withRole)), scheduled(dependent, arriving(role)));
  }
  // A probe may show that a restart which rests on another resource is not needed after all.
  const probes = all.filter(({ task }) => task === 'probe');
  const restarts = all.filter(({ induced, task }) => induced && (task === 'stop' || task === 'demote'));
  orderBefore(probes, restarts);
  for (const { firsts, firstTask, then, thenTask, strength } of orderings) {
    if (strength !== 'mandatory' || !isStartOrPromote(firstTask) || !isStartOrPromote(thenTask)) continue;
    // Stop the dependent before `first` starts. If the transition were interrupted after that start, the next
    // placement could not tell that the dependent still needs its restart.
    const restartStops = scheduled(then, thenTask === 'start' ? 'stop' : 'demote').filter(
      ({ induced }) => induced,
    );
    for (const action of restartStops.length > 0
      ? firsts.flatMap((first) => scheduled(first, firstTask))
      : []) {
      orderBefore(
        restartStops.filter((restartStop) => !waitsFor(restartStop, action)),
        [action],
      );
    }
  }
  return all;
}

function markRunning(actions: GraphAction[], begun: GraphAction): void {
  const planned = actions.find(({ node }) => node === begun.node);
  // A start that is needed although one is under way is a second start, after a stop.
  const repeated = planned && willRun(planned) && (begun.task === 'start' || begun.task === 'promote');
  if (planned && !repeated) planned.running = true;
  else actions.push({ ...begun, running: true });
}

function orderBefore(firsts: readonly GraphAction[], thens: readonly GraphAction[]): void {
  for (const later of thens)
    if (!later.running) later.after.push(...firsts.filter((first) => first !== later));
}

function waitsFor(later: GraphAction, first: GraphAction): boolean {
  const predecessors = new Set(later.after);
  for (const action of predecessors) for (const earlier of action.after) predecessors.add(earlier);
  return predecessors.has(first);
}

function leaving(role: ResourceRole | undefined): ResourceTask {
  return role === 'Promoted' ? 'demote' : 'stop';
}

function arriving(role: ResourceRole | undefined): ResourceTask {
  return role === 'Promoted' ? 'promote' : 'start';
}

function orderAntiColocated(leavers: readonly GraphAction[], arrivals: readonly GraphAction[]): void {
  for (const arrival of arrivals) {
    const occupants = leavers.filter(({ node }) => node === arrival.node);
    orderBefore(occupants, [arrival]);
  }
}

type ScheduledActions = (resource: SchedulerResource, task: GraphAction['task']) => GraphAction[];

function orderWithin(top: SchedulerResource, scheduled: ScheduledActions): void {
  const phases = LIFECYCLE.map((task) => scheduled(top, task));
  phases.forEach((phase, at) => orderBefore(phases.slice(0, at).flat(), phase));
  const probes = scheduled(top, 'probe');
  const actions = phases.flat();
  for (const action of actions) {
    const busy = actions.filter(
      (other) => other.running && other.primitive === action.primitive && other.node === action.node,
    );
    const down = action.task === 'stop' || action.task === 'demote';
    // A stop or demote needs only the probe on its own node, and must not wait for a slow probe elsewhere.
    orderBefore([...busy, ...probes.filter((probe) => !down || probe.node === action.node)], [action]);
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
      .filter((actions) => actions.length > 0);
    if (task === 'stop' || task === 'demote') links.reverse();
    links.forEach((actions, at) => orderBefore(links[at - 1] ?? [], actions));
  }
}

/** The actions that can never begin, because they are in an ordering loop or wait for one. */
export function findDeadlocked(actions: readonly GraphAction[]): GraphAction[] {
  const done = new Set<GraphAction>();
  let waiting = [...actions];
  for (let before = -1; waiting.length !== before; waiting.reverse()) {
    before = waiting.length;
    waiting = waiting.filter(
      (action) => !(action.after.every((first) => done.has(first)) && done.add(action)),
    );
  }
  return waiting;
}
