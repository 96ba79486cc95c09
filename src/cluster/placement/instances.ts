/** The order in which the instances of a clone are assigned to nodes. */
import { withColocationScores } from './colocation-scores.js';
import { hasInfluence } from './colocations.js';
import {
  currentNode,
  scoreOn,
  type SchedulerNode,
  type SchedulerResource,
  type Scores,
  type WorkingSet,
} from './working-set.js';

type InstanceScore = (instance: SchedulerResource, node: SchedulerNode) => number;

/** The comparison for one sort. Instances that are healthy and may stay on their node come first. */
export function instanceOrder(
  workingSet: WorkingSet,
  clone: SchedulerResource,
): (a: SchedulerResource, b: SchedulerResource) => number {
  const known: Scores = [];
  const colocationScore: InstanceScore = (instance, node) =>
    (known[node.index] ??= colocationScoreOn(workingSet, clone, instance, node));
  return (a, b) => compareInstances(a, b, colocationScore);
}

function compareInstances(
  a: SchedulerResource,
  b: SchedulerResource,
  colocationScore: InstanceScore,
): number {
  if (a.activeOn.length > 0 && b.activeOn.length > 0 && a.activeOn.length !== b.activeOn.length) {
    return a.activeOn.length - b.activeOn.length;
  }
  const [nodeA, nodeB] = [currentNode(a), currentNode(b)];
  const bannedA = nodeA !== undefined && scoreOn(a.scores, nodeA) < 0;
  const bannedB = nodeB !== undefined && scoreOn(b.scores, nodeB) < 0;
  const byClaim = Number(bannedA) - Number(bannedB) || b.priority - a.priority;
  if (byClaim !== 0 || bannedA) return byClaim;
  if (!nodeA || !nodeB) return Number(!nodeA) - Number(!nodeB);
  return (
    Number(!!nodeA.unusable) - Number(!!nodeB.unusable) ||
    Number(hasFailed(a)) - Number(hasFailed(b)) ||
    colocationScore(b, nodeB) - colocationScore(a, nodeA) ||
    (a.instance ?? 0) - (b.instance ?? 0)
  );
}

function hasFailed(instance: SchedulerResource): boolean {
  return instance.primitives.some((primitive) => primitive.failed);
}

/** The score that the resources colocated with the clone give to the node of this instance. */
function colocationScoreOn(
  workingSet: WorkingSet,
  clone: SchedulerResource,
  instance: SchedulerResource,
  node: SchedulerNode,
): number {
  const primaries = clone.asDependent.map((colocation) => ({
    colocation,
    from: colocation.primary,
    optional: false,
    neverBan: false,
  }));
  const dependents = clone.asPrimary
    .filter((colocation) => hasInfluence(colocation, instance))
    .map((colocation) => ({ colocation, from: colocation.dependent, optional: false, neverBan: true }));
  const scores = workingSet.nodes.map((other) => (other === node ? 0 : undefined));
  return scoreOn(withColocationScores(workingSet, scores, [...primaries, ...dependents], 'none'), node);
}
