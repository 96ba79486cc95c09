/** Applies a colocation to its dependent, once the primary has been assigned a node. */
import { parseBoolean } from '../../util/boolean.js';
import { INFINITY, type ResourceRole } from '../public/resources.js';
import { instancesPerNode, isInterleaved } from './resources.js';
import { addScores, compareText } from './values.js';
import {
  addScore,
  canRunOn,
  nextRole,
  samePlace,
  scoreOn,
  setTarget,
  targetOf,
  type ColocationPair,
  type SchedulerNode,
  type SchedulerResource,
  type WorkingSet,
} from './working-set.js';

/** Best first: by score, then the node with fewer resources, then the one that it is on, then by name. */
export function rankNodes(
  workingSet: WorkingSet,
  resource: SchedulerResource,
  current?: SchedulerNode,
): SchedulerNode[] {
  const worth = (node: SchedulerNode): number => (node.unusable ? -INFINITY : scoreOn(resource.scores, node));
  return workingSet.nodes
    .filter((node) => resource.scores[node.index] !== undefined)
    .sort(
      (a, b) =>
        worth(b) - worth(a) ||
        a.load - b.load ||
        Number(b === current) - Number(a === current) ||
        compareText(a.name, b.name),
    );
}

/** Changes the dependent's node scores or, if it already has a node, its promotion priority. */
export function colocate(
  workingSet: WorkingSet,
  dependent: SchedulerResource,
  primary: SchedulerResource,
  colocation: ColocationPair,
): void {
  if (!primary.decided) return;
  if (primary.kind === 'clone') return colocateWithClone(workingSet, dependent, primary, colocation);
  if (primary.kind === 'primitive') return colocateWithPrimitive(workingSet, dependent, primary, colocation);
  // A mandatory colocation needs the whole group. The last member stands for it, as it runs only if all do.
  const standIn = colocation.score >= INFINITY ? primary.children.slice(-1) : primary.children.slice(0, 1);
  const scattered = parseBoolean(primary.meta.collocated) === false;
  for (const member of scattered && colocation.score < INFINITY ? primary.children : standIn) {
    colocate(workingSet, dependent, member, colocation);
  }
}

function describe({ primary, score, withRole }: ColocationPair): string {
  const whom = withRole ? `${withRole.toLowerCase()} ${primary.key}` : primary.key;
  if (Math.abs(score) < INFINITY) return `colocation with ${whom}`;
  return score > 0 ? `it must run with ${whom}` : `it must not run with ${whom}`;
}

function colocateWithPrimitive(
  workingSet: WorkingSet,
  dependent: SchedulerResource,
  primary: SchedulerResource,
  colocation: ColocationPair,
): void {
  if (dependent.decided) return adjustPromotionPriority(workingSet, dependent, primary, colocation);
  const applies = (role: ResourceRole | undefined, resource: SchedulerResource): boolean =>
    !role || (role === resource.nextRole) === colocation.score > 0;
  const { target } = primary;
  if (
    !applies(colocation.role, dependent) ||
    !applies(colocation.withRole, primary) ||
    (!target && colocation.score < 0)
  )
    return;
  const change = (node: SchedulerNode): number => {
    const beside = target !== undefined && samePlace(workingSet, node, target, colocation.attribute);
    if (colocation.score >= INFINITY) return beside ? 0 : -INFINITY;
    if (!target) return -colocation.score;
    return beside ? colocation.score : 0;
  };
  const isAllowed = (node: SchedulerNode): boolean => dependent.scores[node.index] !== undefined;
  const leavesRoom = (node: SchedulerNode): boolean =>
    !node.unusable && addScores(scoreOn(dependent.scores, node), change(node)) >= 0;
  if (Math.abs(colocation.score) < INFINITY && !workingSet.nodes.some(leavesRoom)) return;
  const why = target ? describe(colocation) : `${describe(colocation)}, which is stopped`;
  const onlyTarget = target && colocation.score < INFINITY && colocation.attribute === undefined;
  for (const node of onlyTarget ? [target] : workingSet.nodes)
    if (isAllowed(node)) addScore(dependent, node, change(node), why);
}

function adjustPromotionPriority(
  workingSet: WorkingSet,
  instance: SchedulerResource,
  primary: SchedulerResource,
  colocation: ColocationPair,
): void {
  const aboutRole = colocation.role === 'Promoted' || colocation.role === 'Unpromoted';
  if (!aboutRole || !instance.promotable || !instance.target || !primary.target) return;
  if (!samePlace(workingSet, instance.target, primary.target, colocation.attribute)) {
    if (colocation.score >= INFINITY && colocation.role === 'Promoted') instance.priority = -INFINITY;
  } else if (!colocation.withRole || colocation.withRole === primary.nextRole) {
    instance.priority = addScores(
      instance.priority,
      colocation.role === 'Promoted' ? colocation.score : -colocation.score,
    );
  }
}

function colocateWithClone(
  workingSet: WorkingSet,
  dependent: SchedulerResource,
  clone: SchedulerResource,
  colocation: ColocationPair,
): void {
  if (clone.promotable && colocation.withRole) {
    if (!dependent.decided) return colocateWithRole(workingSet, dependent, clone, colocation);
    if (colocation.role === 'Promoted') {
      if (partnerOf(workingSet, dependent, clone, colocation.withRole))
        dependent.priority = addScores(dependent.priority, colocation.score);
      else if (colocation.score >= INFINITY) dependent.priority = -INFINITY;
      return;
    }
  }
  // Negative colocations are not interleaved: avoiding only the local instance would move the dependent from
  // node to node.
  if (
    colocation.score > 0 &&
    isInterleaved(colocation.dependent) &&
    instancesPerNode(colocation.dependent) === instancesPerNode(clone)
  ) {
    const partner = partnerOf(workingSet, dependent, clone);
    if (partner) colocate(workingSet, dependent, partner, colocation);
    else if (colocation.score >= INFINITY)
      setTarget(dependent, undefined, `${describe(colocation)}, which has no instance to spare`);
  } else if (colocation.score >= INFINITY) {
    restrictTo(workingSet, dependent, [...instancesByNode(clone).keys()], colocation);
  } else if (isPlainAvoidance(colocation) && !dependent.decided && clone.children[0]?.kind === 'primitive') {
    avoidInstances(workingSet, dependent, clone, colocation);
  } else {
    // A negative score that would leave no node is dropped. Apply the one for the current node last, so that
    // it is the one dropped.
    const isHome = (instance: SchedulerResource): boolean => {
      const target = targetOf(instance);
      return target !== undefined && dependent.activeOn.includes(target);
    };
    const atHome: SchedulerResource[] = [];
    for (const instance of clone.children) {
      if (isHome(instance)) atHome.push(instance);
      else colocate(workingSet, dependent, instance, colocation);
    }
    for (const instance of atHome) colocate(workingSet, dependent, instance, colocation);
  }
}

function isPlainAvoidance({ score, role, withRole, attribute }: ColocationPair): boolean {
  return score < 0 && !role && !withRole && attribute === undefined;
}

/** The same as a colocation with each instance in turn, in constant time for each pair of instances. */
function avoidInstances(
  { nodes }: WorkingSet,
  dependent: SchedulerResource,
  clone: SchedulerResource,
  colocation: ColocationPair,
): void {
  const { scores, activeOn } = dependent;
  const { score } = colocation;
  const why = describe(colocation);
  let openNodes = 0;
  for (const node of nodes) if (canRunOn(scores, node)) openNodes++;
  const avoid = (node: SchedulerNode): void => {
    if (scores[node.index] === undefined) return;
    const closed = canRunOn(scores, node) && addScores(scoreOn(scores, node), score) < 0 ? 1 : 0;
    if (score > -INFINITY && openNodes === closed) return;
    openNodes -= closed;
    addScore(dependent, node, score, why);
  };
  const targets = (clone.instanceTargets ??= clone.children.flatMap(({ target }) => target ?? []));
  const atHome: SchedulerNode[] = [];
  for (const node of targets) {
    if (activeOn.length > 1 ? activeOn.includes(node) : activeOn[0] === node) atHome.push(node);
    else avoid(node);
  }
  atHome.forEach(avoid);
}

function colocateWithRole(
  workingSet: WorkingSet,
  dependent: SchedulerResource,
  clone: SchedulerResource,
  colocation: ColocationPair,
): void {
  const instances = clone.children.filter((instance) => nextRole(instance) === colocation.withRole);
  const mandatory = colocation.score >= INFINITY;
  // A colocation of two promoted roles decides which instances are promoted, not where they run.
  if (mandatory && colocation.role === 'Promoted' && colocation.withRole === 'Promoted') return;
  if (mandatory) restrictTo(workingSet, dependent, instances.map(targetOf), colocation);
  for (const instance of instances) {
    const target = targetOf(instance);
    const score = mandatory ? (instance.primitives[0]?.targetScore ?? 0) : colocation.score;
    for (const node of workingSet.nodes) {
      const beside =
        target &&
        dependent.scores[node.index] !== undefined &&
        samePlace(workingSet, node, target, colocation.attribute);
      if (beside) addScore(dependent, node, score, describe(colocation));
    }
  }
}

function restrictTo(
  workingSet: WorkingSet,
  dependent: SchedulerResource,
  places: readonly (SchedulerNode | undefined)[],
  colocation: ColocationPair,
): void {
  for (const node of workingSet.nodes) {
    const beside = places.some((place) => place && samePlace(workingSet, node, place, colocation.attribute));
    if (!beside) addScore(dependent, node, -INFINITY, describe(colocation));
  }
}

export function isBlocked(resource: SchedulerResource): boolean {
  return resource.primitives.some((primitive) => primitive.blocked);
}

/** On each node, the first instance of an assigned clone that is not blocked. */
export function instancesByNode(
  clone: SchedulerResource,
  role?: ResourceRole,
): ReadonlyMap<SchedulerNode, SchedulerResource> {
  clone.instancesByRole ??= new Map();
  const known = clone.instancesByRole.get(role);
  if (known) return known;
  const byNode = new Map<SchedulerNode, SchedulerResource>();
  for (const instance of clone.children) {
    const target = targetOf(instance);
    if (target && !byNode.has(target) && !isBlocked(instance) && (!role || nextRole(instance) === role))
      byNode.set(target, instance);
  }
  clone.instancesByRole.set(role, byNode);
  return byNode;
}

/** The instance of a clone that shares a node with `resource`, or with the best node that `resource` could have. */
function partnerOf(
  workingSet: WorkingSet,
  resource: SchedulerResource,
  clone: SchedulerResource,
  role?: ResourceRole,
): SchedulerResource | undefined {
  const target = targetOf(resource);
  const candidates = instancesByNode(clone, role);
  for (const node of target ? [target] : rankNodes(workingSet, resource)) {
    const partner = candidates.get(node);
    if (partner) return partner;
  }
  return undefined;
}

/**
 * Applies a colocation. One that is optional and negative, or that concerns the promoted role, is undone if
 * it leaves the dependent no node.
 */
export function applyColocationWithFallback(
  workingSet: WorkingSet,
  primitive: SchedulerResource,
  colocation: ColocationPair,
): void {
  const { role, score, primary } = colocation;
  // An optional colocation with a primitive has one step, which looks for a node itself.
  const givesWay = role === 'Promoted' || (score < 0 && score > -INFINITY && primary.kind !== 'primitive');
  const before = givesWay ? primitive.scores.slice() : undefined;
  const contributionsBefore = primitive.contributions.length;
  colocate(workingSet, primitive, primary, colocation);
  if (!before || workingSet.nodes.some((node) => canRunOn(primitive.scores, node))) return;
  primitive.scores = before;
  primitive.contributions.length = contributionsBefore;
}
