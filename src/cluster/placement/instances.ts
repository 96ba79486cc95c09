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

/** Instances that are healthy and may stay on their node come first. */
export function compareInstances(workingSet: WorkingSet, a: SchedulerResource, b: SchedulerResource): number {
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
    colocationScoreOn(workingSet, b, nodeB) - colocationScoreOn(workingSet, a, nodeA) ||
    (a.instance ?? 0) - (b.instance ?? 0)
  );
}

function hasFailed(instance: SchedulerResource): boolean {
  return instance.primitives.some((primitive) => primitive.failed);
}

/** The score that the resources colocated with the clone give to the node of this instance. */
function colocationScoreOn(workingSet: WorkingSet, instance: SchedulerResource, node: SchedulerNode): number {
  let scores: Scores = workingSet.nodes.map((other) => (other === node ? 0 : undefined));
  for (const colocation of instance.top.asDependent) {
    scores = withColocationScores(workingSet, scores, colocation, colocation.primary, {
      optional: false,
      neverBan: false,
    });
  }
  for (const colocation of instance.top.asPrimary) {
    if (!hasInfluence(colocation, instance)) continue;
    scores = withColocationScores(workingSet, scores, colocation, colocation.dependent, {
      optional: false,
      neverBan: true,
    });
  }
  return scoreOn(scores, node);
}
