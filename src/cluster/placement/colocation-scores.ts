/**
 * Colocation scores: a resource adds a share of the node scores of the resources that are colocated with it.
 */
import { INFINITY } from '../public/resources.js';
import { hasInfluence } from './colocations.js';
import { addScores } from './values.js';
import {
  canRunOn,
  samePlace,
  scoreOn,
  type ColocationPair,
  type SchedulerNode,
  type SchedulerResource,
  type Scores,
  type WorkingSet,
} from './working-set.js';

export interface MergeOptions {
  /** Ignore the other resource's scores if they would leave no node at all. */
  readonly optional: boolean;
  /**
   * The other resource may lower a node's score but not ban the node. This is for clones, whose other
   * instances still need it.
   */
  readonly neverBan: boolean;
}

/** Marks a node that would have been banned but for `neverBan`. Its score ends up as 1. */
const LOWEST_ALLOWED = -100 * INFINITY;

/**
 * `scores`, plus the weighted scores of `from`, which is one end of the colocation, and of all its
 * dependents.
 */
export function withColocationScores(
  workingSet: WorkingSet,
  scores: Scores,
  colocation: ColocationPair,
  from: SchedulerResource,
  mergeOptions: MergeOptions,
  ...except: SchedulerResource[]
): Scores {
  return mergeScores(
    workingSet,
    scores,
    from,
    colocation.attribute,
    colocation.score / INFINITY,
    mergeOptions,
    new Set(except),
  );
}

/** Adds a dependent's scores to those of its primary, and records the difference for explanations. */
export function addDependentScores(
  workingSet: WorkingSet,
  resource: SchedulerResource,
  colocation: ColocationPair,
  neverBan: boolean,
): void {
  const before = resource.scores;
  resource.scores = withColocationScores(workingSet, before, colocation, colocation.dependent, {
    optional: true,
    neverBan,
  });
  if (resource.scores === before) return;
  for (const node of workingSet.nodes) {
    const [was, is] = [scoreOn(before, node), scoreOn(resource.scores, node)];
    const score = Math.abs(is) >= INFINITY ? is : is - was;
    if (is !== was)
      resource.contributions.push({ node, score, why: `the colocation of ${colocation.dependent.key}` });
  }
}

function mergeScores(
  workingSet: WorkingSet,
  scores: Scores,
  from: SchedulerResource,
  attribute: string | undefined,
  factor: number,
  mergeOptions: MergeOptions,
  path: Set<SchedulerResource>,
): Scores {
  const [first, last] = from.kind === 'group' ? [from.children[0], from.children.at(-1)] : [from, from];
  if (!first || !last || path.has(from)) return scores;
  path.add(from);
  let merged =
    first === from
      ? addWeightedScores(workingSet, scores, from, attribute, factor, mergeOptions.neverBan)
      : mergeScores(workingSet, scores, first, attribute, factor, mergeOptions, path);
  if (workingSet.nodes.some((node) => canRunOn(merged, node))) {
    for (const colocation of last.asPrimary) {
      if (!hasInfluence(colocation)) continue;
      // Only the sign of the outer factor is passed down a chain of colocations.
      const next = (Math.sign(factor) * colocation.score) / INFINITY;
      merged = mergeScores(
        workingSet,
        merged,
        colocation.dependent,
        colocation.attribute,
        next,
        { ...mergeOptions, optional: true },
        path,
      );
    }
  } else if (mergeOptions.optional) merged = scores;
  path.delete(from);
  return mergeOptions.neverBan && merged !== scores
    ? merged.map((score) => (score === LOWEST_ALLOWED ? 1 : score))
    : merged;
}

function addWeightedScores(
  workingSet: WorkingSet,
  scores: Scores,
  from: SchedulerResource,
  attribute: string | undefined,
  factor: number,
  neverBan: boolean,
): Scores {
  return workingSet.nodes.map((node) => {
    const own = scores[node.index];
    const otherScore = bestScoreAt(workingSet, from, node, attribute);
    // With a negative colocation, a node does not gain from the other resource being banned there.
    if (own === undefined || own === LOWEST_ALLOWED || (factor < 0 && otherScore < 0)) return own;
    const exact = factor * otherScore;
    const part = Math.sign(exact) * Math.round(Math.abs(exact)) || (otherScore === 0 ? 0 : Math.sign(factor));
    const sum = addScores(own, part);
    if (!neverBan || sum >= 0 || own < 0) return sum;
    return own > 0 ? LOWEST_ALLOWED : own;
  });
}

function bestScoreAt(
  workingSet: WorkingSet,
  resource: SchedulerResource,
  place: SchedulerNode,
  attribute: string | undefined,
): number {
  let best = -INFINITY;
  for (const node of attribute === undefined ? [place] : workingSet.nodes) {
    if (!node.unusable && samePlace(node, place, attribute))
      best = Math.max(best, scoreOn(resource.scores, node));
  }
  return best;
}
