/** The choice of a node, in words. */
import { formatScore } from './values.js';
import {
  canRunOn,
  scoreOn,
  type SchedulerNode,
  type SchedulerResource,
  type ScoreContribution,
  type WorkingSet,
} from './working-set.js';

const MOST_CONTRIBUTIONS_NAMED = 10;

export function explainChoice(
  workingSet: WorkingSet,
  primitive: SchedulerResource,
  chosen: SchedulerNode,
): string {
  const alternatives = workingSet.nodes.filter((node) => node !== chosen && canRunOn(primitive.scores, node));
  if (alternatives.length === 0) {
    const others = workingSet.nodes.filter((node) => node !== chosen);
    return `only ${chosen.name} can run it${others.length > 0 ? ` (${describeBans(primitive, others)})` : ''}`;
  }
  const score = scoreOn(primitive.scores, chosen);
  const nextBest = alternatives.reduce((best, node) =>
    scoreOn(primitive.scores, node) > scoreOn(primitive.scores, best) ? node : best,
  );
  const runnerUp = scoreOn(primitive.scores, nextBest);
  if (score > runnerUp) {
    return `${chosen.name} scores ${formatScore(score)}${describeContributions(primitive, chosen)} against ${formatScore(runnerUp)} on ${nextBest.name}${describeContributions(primitive, nextBest)}`;
  }
  const tied = alternatives.filter((node) => scoreOn(primitive.scores, node) === score);
  let tieBreak = tied.every((node) => chosen.load < node.load)
    ? 'has fewer resources'
    : 'comes first by name';
  if (primitive.activeOn.includes(chosen)) tieBreak = 'runs it already';
  return `${chosen.name} ties with ${nextBest.name} at ${formatScore(score)}, and ${tieBreak}`;
}

export function explainNowhere(workingSet: WorkingSet, primitive: SchedulerResource): string {
  return workingSet.nodes.length === 0
    ? 'the cluster has no nodes'
    : `no node can run it (${describeBans(primitive, workingSet.nodes)})`;
}

function describeContributions(primitive: SchedulerResource, node: SchedulerNode): string {
  const own = primitive.contributions.filter((contribution) => contribution.node === node);
  const named = own
    .slice(0, MOST_CONTRIBUTIONS_NAMED)
    .map(({ score, why }) => `${formatScore(score)} from ${why}`);
  if (own.length > named.length) named.push(`and ${own.length - named.length} more`);
  return own.length === 0 ? '' : ` (${named.join(', ')})`;
}

/** By `SchedulerNode.index`, the first of the lowest contributions, if it is negative. */
export function worstContributions({ contributions }: SchedulerResource): (ScoreContribution | undefined)[] {
  const worst: (ScoreContribution | undefined)[] = [];
  for (const contribution of contributions) {
    const { index } = contribution.node;
    if (contribution.score < (worst[index]?.score ?? 0)) worst[index] = contribution;
  }
  return worst;
}

/** Nodes that are ruled out for the same reason are named together. */
function describeBans(primitive: SchedulerResource, nodes: readonly SchedulerNode[]): string {
  const unusable = nodes.filter((node) => node.unusable).map((node) => `${node.name} ${node.unusable}`);
  const worstByNode = worstContributions(primitive);
  const byReason = new Map<string, string[]>();
  for (const node of nodes.filter((other) => !other.unusable)) {
    const worst = worstByNode[node.index];
    const why =
      primitive.scores[node.index] === undefined || !worst
        ? 'no constraint allows it, and symmetric-cluster is false'
        : worst.why;
    if (!byReason.get(why)?.push(node.name)) byReason.set(why, [node.name]);
  }
  return [...unusable, ...[...byReason].map(([why, names]) => `not ${names.join(' or ')}: ${why}`)].join(
    '; ',
  );
}
