/**
 * Applies orderings and colocations to the transition graph: which actions require or block others. Repeats
 * until nothing changes.
 */
import { parseBoolean } from '../../util/boolean.js';
import { INFINITY, type ResourceTask } from '../public/resources.js';
import { instancesByNode, isBlocked } from './apply-colocation.js';
import { TASKS, type Ordering } from './orderings.js';
import { isInterleaved } from './resources.js';
import { RuleQueue } from './rule-queue.js';
import type { ActionsByTask, GraphAction, TransitionGraph } from './transition-graph.js';
import { targetOf, type ColocationPair, type SchedulerResource } from './working-set.js';

const DONE: Readonly<Record<ResourceTask, string>> = {
  start: 'started',
  stop: 'stopped',
  promote: 'promoted',
  demote: 'demoted',
};

export function propagateConstraints(graph: TransitionGraph, orderings: readonly Ordering[]): void {
  const queue = queueRules(graph, orderings);
  // The first pass finds what cannot start, and the second adds restarts. Otherwise a start that never runs
  // could cause a restart.
  for (const restarting of [false, true]) {
    graph.restarting = restarting;
    queue.run();
  }
}

function queueRules(graph: TransitionGraph, orderings: readonly Ordering[]): RuleQueue {
  const { topLevel, colocations } = graph.workingSet;
  const queue = new RuleQueue(graph);
  for (const ordering of orderings.filter(canRequireOrBlock)) {
    queue.add(() => applyOrdering(graph, ordering));
    for (const first of ordering.firsts) queue.reads(first, ordering.firstTask);
    if (ordering.strength === 'asymmetric') queue.reads(ordering.then, ordering.thenTask);
  }
  for (const group of topLevel
    .flatMap((top) => (top.kind === 'clone' ? top.children : [top]))
    .filter(isOrderedGroup)) {
    group.children.forEach((later, at) => {
      const earlier = group.children[at - 1];
      if (!earlier) return;
      queue.add(() => applyGroupOrdering(graph, earlier, later));
      queue.reads(earlier, 'start', 'promote', 'stop');
      queue.reads(later, 'stop');
    });
  }
  for (const colocation of colocations.filter(({ score }) => score >= INFINITY)) {
    queue.add(() => applyColocation(graph, colocation));
    queue.reads(colocation.primary, 'start', 'promote');
  }
  for (const clone of topLevel.filter(({ promotable }) => promotable)) {
    queue.add(() => blockPromotionUntilDemoted(graph, clone));
    queue.reads(clone, 'demote', 'promote');
  }
  for (const [primitive, actions] of graph.primitives) {
    queue.add(() => applyRestartRules(graph, primitive, actions));
    queue.reads(primitive, ...TASKS);
  }
  return queue;
}

function canRequireOrBlock({ minimum, strength, firsts }: Ordering): boolean {
  if (minimum !== undefined) return true;
  return strength === 'reverse' ? firsts.some(({ blocked }) => blocked) : strength !== 'optional';
}

export function isOrderedGroup(resource: SchedulerResource): boolean {
  return resource.kind === 'group' && parseBoolean(resource.meta.ordered) !== false;
}

function isRequired(action: GraphAction): boolean {
  return action.requiredReason !== undefined;
}

/** Starting a running resource needs a stop first. If its start is blocked, stop it. */
function applyRestartRules(
  graph: TransitionGraph,
  primitive: SchedulerResource,
  { demote, stop, start, promote }: ActionsByTask,
): void {
  const [starting] = start;
  if (starting?.requiredReason) graph.require(stop, starting.requiredReason, starting.induced);
  if (starting?.blockedReason) {
    const possible = stop.filter((action) => !action.blockedReason);
    graph.require(possible, starting.blockedReason, false);
    graph.block(promote, starting.blockedReason);
  }
  for (const { node, requiredReason, blockedReason, induced } of stop) {
    if (!requiredReason) continue;
    const here = demote.filter((action) => action.node === node);
    graph.require(here, requiredReason, induced);
    if (node === primitive.target) graph.require(start, requiredReason, induced);
    if (blockedReason && starting?.requiredReason)
      graph.block(start, `it cannot be stopped on ${node.name}: ${blockedReason}`);
  }
  const again = demote.find((action) => action.requiredReason && action.node === primitive.target);
  if (again?.requiredReason) graph.require(promote, again.requiredReason);
}

function applyGroupOrdering(
  graph: TransitionGraph,
  earlier: SchedulerResource,
  later: SchedulerResource,
): void {
  for (const task of later.promotable ? (['start', 'promote'] as const) : (['start'] as const)) {
    applyDependency(
      graph,
      { firstTask: task, thenTask: task, strength: 'mandatory', name: earlier.key },
      earlier,
      later,
    );
  }
  const [inner, outer] = [graph.actions(earlier, 'stop'), graph.actions(later, 'stop')];
  // With multiple-active=stop_unexpected, the copy that stays is not disturbed by the stop of another.
  const spared =
    earlier.meta['multiple-active'] === 'stop_unexpected'
      ? inner.filter((action) => !action.requiredReason)
      : [];
  const exposed = outer.filter(({ node }) => !spared.some((action) => action.node === node));
  if (inner.some(isRequired))
    graph.require(exposed, `${earlier.key}, which comes before it, is to be stopped`);
  if (outer.some((action) => action.blockedReason && (action.requiredReason || later.blocked))) {
    graph.block(inner, `${later.key}, which comes after it, cannot be stopped`);
  }
}

function applyOrdering(graph: TransitionGraph, ordering: Ordering): void {
  const { firsts, firstTask, then, thenTask, strength, minimum, name } = ordering;
  const [first] = firsts;
  if (minimum !== undefined) {
    if (firsts.filter((resource) => graph.isRunnable(resource, firstTask)).length >= minimum) return;
    const who = minimum > 1 ? `${minimum} instances of ${name}` : name;
    graph.block(graph.actions(then, thenTask), `it needs ${who} to be ${DONE[firstTask]} first`);
  } else if (!first) return;
  else if (firstTask === 'stop' && first.kind === 'primitive' && first.blocked && first.activeOn.length > 0) {
    graph.block(graph.actions(then, thenTask), `${name} must be stopped first, and is blocked`);
  } else if (strength === 'reverse') return;
  else if (
    first.kind === 'clone' &&
    then.kind === 'clone' &&
    isInterleaved(isStartOrPromote(thenTask) ? then : first)
  ) {
    applyInterleaved(graph, ordering, first, then);
  } else applyDependency(graph, ordering, first, then);
}

export function isStartOrPromote(task: ResourceTask): boolean {
  return task === 'start' || task === 'promote';
}

/** An instance of an interleaved clone depends only on the instance that shares its node. */
function applyInterleaved(
  graph: TransitionGraph,
  ordering: Ordering,
  clone: SchedulerResource,
  then: SchedulerResource,
): void {
  const starting = isStartOrPromote(ordering.firstTask);
  const partners = starting
    ? instancesByNode(clone)
    : new Map(
        clone.children
          .filter((one) => !isBlocked(one))
          .map((one) => [one.activeOn[0], one] as const)
          .reverse(),
      );
  for (const instance of then.children) {
    const node = starting ? targetOf(instance) : instance.activeOn[0];
    const partner = node && partners.get(node);
    if (partner) applyDependency(graph, ordering, partner, instance);
    else if (starting && ordering.strength === 'mandatory') {
      graph.block(graph.actions(instance, 'start'), `it needs an instance of ${clone.key} on the same node`);
    }
  }
}

function applyDependency(
  graph: TransitionGraph,
  { firstTask, thenTask, strength, name }: Pick<Ordering, 'firstTask' | 'thenTask' | 'strength' | 'name'>,
  first: SchedulerResource,
  then: SchedulerResource,
): void {
  const later = graph.actions(then, thenTask);
  if (later.length === 0) return;
  if ((strength === 'asymmetric' || isStartOrPromote(firstTask)) && !graph.isRunnable(first, firstTask)) {
    const affected = strength === 'asymmetric' && thenTask === 'start' ? later.filter(isRequired) : later;
    graph.block(affected, `it needs ${name} to be ${DONE[firstTask]} first`);
  }
  if (strength !== 'mandatory' || !graph.restarting) return;
  // A resource that is not cloned restarts only for the clone's instance on its own node.
  const local =
    first.kind === 'clone' && then.kind !== 'clone' && isStartOrPromote(thenTask)
      ? targetOf(then)
      : undefined;
  const repeats = graph
    .actions(first, firstTask)
    .some((action) => action.requiredReason && !action.blockedReason && (!local || action.node === local));
  if (repeats) graph.require(later, `it follows ${name}, which is to be ${DONE[firstTask]}`);
}

/**
 * If the primary of a mandatory colocation has a node but cannot start there, the dependent cannot start
 * either.
 */
function applyColocation(
  graph: TransitionGraph,
  { dependent, primary, role, withRole }: ColocationPair,
): void {
  if (primary.parent || primary.kind === 'group') return;
  for (const task of withRole === 'Promoted' ? (['start', 'promote'] as const) : (['start'] as const)) {
    const actions = graph.actions(primary, task);
    if (graph.isRunnable(primary, task) || (actions.length === 0 && !isBlocked(primary))) continue;
    const own = graph.actions(dependent, role === 'Promoted' ? 'promote' : 'start');
    graph.block(own, `it must run with ${primary.key}, which cannot be ${DONE[task]}`);
  }
}

function blockPromotionUntilDemoted(graph: TransitionGraph, clone: SchedulerResource): void {
  const blockedDemote = graph
    .actions(clone, 'demote')
    .find((action) => action.requiredReason && action.blockedReason);
  if (!blockedDemote) return;
  graph.block(
    graph.actions(clone, 'promote').filter(isRequired),
    `the instance on ${blockedDemote.node.name} cannot be demoted`,
  );
}
