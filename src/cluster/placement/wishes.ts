/** Lets a resource take into account where those that are tied to it would like to run. */
import { INFINITY } from '../../model/resources.js';
import { hasInfluence } from './ties.js';
import { addScores } from './values.js';
import {
  canTake,
  samePlace,
  scoreOn,
  type Host,
  type Scores,
  type Tie,
  type Unit,
  type World,
} from './world.js';

export interface Manner {
  /** Drop a wish that would leave no node at all. */
  readonly optional: boolean;
  /** A wish may lower a score but never rule a node out, as a clone has other instances to think of. */
  readonly gentle: boolean;
}

/** Stands in for the score of a node that a gentle wish would have ruled out. It ends up just above zero. */
const DISLIKED = -100 * INFINITY;

/** `scores`, with the wishes of one end of a tie and of all that follows that end. */
export function withWishes(
  world: World,
  scores: Scores,
  tie: Tie,
  from: Unit,
  manner: Manner,
  ...except: Unit[]
): Scores {
  return gather(world, scores, from, tie.attribute, tie.score / INFINITY, manner, new Set(except));
}

/** Changes a unit's scores by the wishes of a dependent, and notes the difference. */
export function heed(world: World, unit: Unit, tie: Tie, gentle: boolean): void {
  const before = unit.scores;
  unit.scores = withWishes(world, before, tie, tie.dependent, { optional: true, gentle });
  if (unit.scores === before) return;
  for (const host of world.hosts) {
    const [was, is] = [scoreOn(before, host), scoreOn(unit.scores, host)];
    const score = Math.abs(is) >= INFINITY ? is : is - was;
    if (is !== was) unit.notes.push({ host, score, why: `the wishes of ${tie.dependent.key}` });
  }
}

function gather(
  world: World,
  scores: Scores,
  from: Unit,
  attribute: string | undefined,
  share: number,
  manner: Manner,
  path: Set<Unit>,
): Scores {
  const [first, last] = from.kind === 'group' ? [from.children[0], from.children.at(-1)] : [from, from];
  if (!first || !last || path.has(from)) return scores;
  path.add(from);
  let merged =
    first === from
      ? addShare(world, scores, from, attribute, share, manner.gentle)
      : gather(world, scores, first, attribute, share, manner, path);
  if (world.hosts.some((host) => canTake(merged, host))) {
    for (const tie of last.followers) {
      if (!hasInfluence(tie)) continue;
      // Only the direction of the outer share reaches further down the chain.
      const next = (Math.sign(share) * tie.score) / INFINITY;
      merged = gather(world, merged, tie.dependent, tie.attribute, next, { ...manner, optional: true }, path);
    }
  } else if (manner.optional) merged = scores;
  path.delete(from);
  return manner.gentle && merged !== scores
    ? merged.map((score) => (score === DISLIKED ? 1 : score))
    : merged;
}

function addShare(
  world: World,
  scores: Scores,
  from: Unit,
  attribute: string | undefined,
  share: number,
  gentle: boolean,
): Scores {
  return world.hosts.map((host) => {
    const own = scores[host.index];
    const wish = bestScoreAt(world, from, host, attribute);
    // Where a rival cannot run is no reason to go there.
    if (own === undefined || own === DISLIKED || (share < 0 && wish < 0)) return own;
    const exact = share * wish;
    const part = Math.sign(exact) * Math.round(Math.abs(exact)) || (wish === 0 ? 0 : Math.sign(share));
    const sum = addScores(own, part);
    if (!gentle || sum >= 0 || own < 0) return sum;
    return own > 0 ? DISLIKED : own;
  });
}

function bestScoreAt(world: World, unit: Unit, place: Host, attribute: string | undefined): number {
  let best = -INFINITY;
  for (const host of attribute === undefined ? [place] : world.hosts) {
    if (!host.unusable && samePlace(host, place, attribute))
      best = Math.max(best, scoreOn(unit.scores, host));
  }
  return best;
}
