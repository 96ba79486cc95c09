/** Chooses which instances of a promotable clone are promoted. */
import { INFINITY } from '../public/resources.js';
import { colocate } from './apply-colocation.js';
import { withColocationScores } from './colocation-scores.js';
import { hasInfluence } from './colocations.js';
import { instanceOrder } from './instances.js';
import { addScores, formatScore, looseScore, parseCount, valueOf } from './values.js';
import {
  addScore,
  currentRole,
  nextRole,
  RANK,
  scoreOn,
  targetOf,
  type SchedulerNode,
  type SchedulerResource,
  type WorkingSet,
} from './working-set.js';

interface PromotionCandidate {
  readonly instance: SchedulerResource;
  readonly node: SchedulerNode;
  score: number;
}

/**
 * Adds each node's promotion score to the instances' node scores, so that they run where they can be
 * promoted.
 */
export function addPromotionScores(workingSet: WorkingSet, clone: SchedulerResource): void {
  for (const instance of clone.children) {
    for (const node of workingSet.nodes) {
      if (node.unusable || instance.scores[node.index] === undefined) continue;
      const score = promotionScore(instance, node) ?? 0;
      if (score > 0) addScore(instance, node, score, 'its promotion score');
      instance.priority = Math.max(instance.priority, score);
    }
  }
}

/** The sum of the node attributes `master-ID`, or undefined if no agent has set one. */
function promotionScore(instance: SchedulerResource, node: SchedulerNode): number | undefined {
  let sum: number | undefined;
  for (const primitive of instance.primitives) {
    if (scoreOn(primitive.scores, node) < 0 || !mayUseScoreOf(primitive, node)) continue;
    const name = (primitive.promotionAttribute ??= `master-${primitive.key}`);
    const text = valueOf(node.attributes, name) ?? valueOf(node.attributes, `${name}:${primitive.instance}`);
    if (text !== undefined) sum = (sum ?? 0) + looseScore(text);
  }
  return sum;
}

/** A node's score belongs to the instance that runs there, or to any if none does. */
function mayUseScoreOf(primitive: SchedulerResource, node: SchedulerNode): boolean {
  if (primitive.activeOn.includes(node) || primitive.probedOn.includes(node)) return true;
  if (primitive.activeOn.length === 0 && primitive.probedOn.length === 0) return true;
  const { peers } = primitive;
  return (
    peers.every(({ activeOn }) => !activeOn.includes(node)) &&
    peers.some(({ probedOn }) => probedOn.includes(node))
  );
}

export function promote(workingSet: WorkingSet, clone: SchedulerResource): void {
  const candidates = clone.children.flatMap((instance) => candidateFor(workingSet, clone, instance) ?? []);
  addColocationScores(workingSet, clone, candidates);
  const compareInstances = instanceOrder(workingSet, clone);
  candidates.sort(
    (a, b) =>
      b.score - a.score ||
      RANK[currentRole(b.instance)] - RANK[currentRole(a.instance)] ||
      compareInstances(a.instance, b.instance),
  );
  const promoted: SchedulerNode[] = [];
  for (const candidate of candidates) {
    const refusal = whyNotPromoted(workingSet, clone, candidate, promoted);
    if (!refusal) promoted.push(candidate.node);
    for (const primitive of candidate.instance.primitives.filter(({ target }) => target)) {
      primitive.nextRole = refusal ? 'Unpromoted' : (primitive.nextRole ?? 'Promoted');
      primitive.roleReason = refusal
        ? `not promoted: ${refusal}`
        : `promoted with a score of ${formatScore(candidate.score)}`;
    }
  }
}

function candidateFor(
  workingSet: WorkingSet,
  clone: SchedulerResource,
  instance: SchedulerResource,
): PromotionCandidate | undefined {
  const node = targetOf(instance);
  if (!node) return undefined;
  const settled = nextRole(instance);
  if (settled === undefined) instance.priority = promotionScore(instance, node) ?? -1;
  else if (settled !== 'Promoted') instance.priority = -INFINITY;
  for (const contribution of clone.promotionContributions) {
    if (contribution.node === node) instance.priority = addScores(instance.priority, contribution.score);
  }
  for (const colocation of instance.asDependent)
    colocate(workingSet, instance, colocation.primary, colocation);
  return { instance, node, score: settled === 'Promoted' ? INFINITY : instance.priority };
}

/** Adds the clone's own score for each node, and the scores of resources colocated with the promoted role. */
function addColocationScores(
  workingSet: WorkingSet,
  clone: SchedulerResource,
  candidates: readonly PromotionCandidate[],
): void {
  const eligible = candidates.filter(({ score }) => score >= 0);
  for (const { node, score } of eligible)
    clone.scores[node.index] = addScores(clone.scores[node.index] ?? 0, score);
  const primaries = clone.asDependent
    .filter(({ role }) => role === 'Promoted')
    .map((colocation) => ({
      colocation,
      from: colocation.primary,
      optional: colocation.score < INFINITY,
      neverBan: false,
    }));
  const dependents = clone.asPrimary
    .filter((colocation) => colocation.withRole === 'Promoted' && hasInfluence(colocation))
    .map((colocation) => ({ colocation, from: colocation.dependent, optional: true, neverBan: true }));
  clone.scores = withColocationScores(
    workingSet,
    clone.scores,
    [...primaries, ...dependents],
    'mandatory',
    clone,
  );
  for (const candidate of eligible) {
    const pinned = candidate.instance.unmanaged && nextRole(candidate.instance) === 'Promoted';
    candidate.score = pinned ? INFINITY : scoreOn(clone.scores, candidate.node);
  }
}

function whyNotPromoted(
  workingSet: WorkingSet,
  clone: SchedulerResource,
  candidate: PromotionCandidate,
  promoted: readonly SchedulerNode[],
): string | undefined {
  const { instance, node, score } = candidate;
  const { meta } = clone;
  const already = currentRole(instance) === 'Promoted';
  if (instance.primitives.some(({ target }) => !target)) return 'a member of its group is stopped';
  if (instance.unmanaged) return already ? undefined : instance.unmanaged;
  if (nextRole(instance) === 'Unpromoted')
    return instance.failed ? 'it has failed' : 'target-role is Unpromoted';
  if (score < 0 || instance.priority < 0) {
    return promotionScore(instance, node) === undefined
      ? 'its agent has set no promotion score'
      : `its promotion score is ${formatScore(Math.min(score, instance.priority))}`;
  }
  const most = parseCount(meta['promoted-max'] ?? meta['master-max']) ?? 1;
  const mostOnNode = parseCount(meta['promoted-node-max'] ?? meta['master-node-max']) ?? 1;
  if (promoted.length >= most)
    return `promoted-max is ${most}, and its score of ${formatScore(score)} did not win`;
  if (promoted.filter((other) => other === node).length >= mostOnNode)
    return `promoted-node-max is ${mostOnNode}`;
  const policy = workingSet.state.quorate ? 'ignore' : workingSet.properties.noQuorumPolicy;
  const halted = policy === 'freeze' ? !already : policy === 'demote' && instance.requires !== 'nothing';
  return halted ? `there is no quorum, and no-quorum-policy is ${policy}` : undefined;
}
