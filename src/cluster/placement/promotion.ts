/** Chooses which instances of a promotable clone are promoted. */
import { INFINITY } from '../../model/resources.js';
import { colocate } from './colocate.js';
import { compareInstances } from './instances.js';
import { hasInfluence } from './ties.js';
import { addScores, formatScore, looseScore, parseCount, valueOf } from './values.js';
import { withWishes } from './wishes.js';
import {
  addScore,
  currentRole,
  nextRole,
  RANK,
  scoreOn,
  targetOf,
  type Host,
  type Unit,
  type World,
} from './world.js';

interface Claim {
  readonly instance: Unit;
  readonly host: Host;
  score: number;
}

/** An instance leans towards the nodes on which its agent would like to be promoted. */
export function favourPromotable(world: World, clone: Unit): void {
  for (const instance of clone.children) {
    for (const host of world.hosts) {
      if (host.unusable || instance.scores[host.index] === undefined) continue;
      const score = promotionScore(instance, host) ?? 0;
      if (score > 0) addScore(instance, host, score, 'its promotion score');
      instance.priority = Math.max(instance.priority, score);
    }
  }
}

/** The sum of the node attributes `master-ID`, or undefined if no agent has set one. */
function promotionScore(instance: Unit, host: Host): number | undefined {
  const scores = instance.leaves
    .filter((leaf) => scoreOn(leaf.scores, host) >= 0 && mayUseScoreOf(leaf, host))
    .map(
      ({ key, instance: number }) =>
        valueOf(host.attributes, `master-${key}`) ?? valueOf(host.attributes, `master-${key}:${number}`),
    )
    .filter((text) => text !== undefined);
  return scores.length > 0 ? scores.reduce((sum, text) => sum + looseScore(text), 0) : undefined;
}

/** A node's score belongs to the instance that runs there, or to any if none does. */
function mayUseScoreOf(leaf: Unit, host: Host): boolean {
  if (leaf.activeOn.includes(host) || leaf.probedOn.includes(host)) return true;
  if (leaf.activeOn.length === 0 && leaf.probedOn.length === 0) return true;
  const twins = leaf.top.leaves.filter(({ key }) => key === leaf.key);
  return (
    twins.every(({ activeOn }) => !activeOn.includes(host)) &&
    twins.some(({ probedOn }) => probedOn.includes(host))
  );
}

export function promote(world: World, clone: Unit): void {
  const claims = clone.children.flatMap((instance) => claimOf(world, clone, instance) ?? []);
  weighCompany(world, clone, claims);
  claims.sort(
    (a, b) =>
      b.score - a.score ||
      RANK[currentRole(b.instance)] - RANK[currentRole(a.instance)] ||
      compareInstances(world, a.instance, b.instance),
  );
  const promoted: Host[] = [];
  for (const claim of claims) {
    const refusal = whyNotPromoted(world, clone, claim, promoted);
    if (!refusal) promoted.push(claim.host);
    for (const leaf of claim.instance.leaves.filter(({ target }) => target)) {
      leaf.nextRole = refusal ? 'Unpromoted' : (leaf.nextRole ?? 'Promoted');
      leaf.roleVerdict = refusal
        ? `not promoted: ${refusal}`
        : `promoted with a score of ${formatScore(claim.score)}`;
    }
  }
}

function claimOf(world: World, clone: Unit, instance: Unit): Claim | undefined {
  const host = targetOf(instance);
  if (!host) return undefined;
  const settled = nextRole(instance);
  if (settled === undefined) instance.priority = promotionScore(instance, host) ?? -1;
  else if (settled !== 'Promoted') instance.priority = -INFINITY;
  for (const note of clone.promotionNotes) {
    if (note.host === host) instance.priority = addScores(instance.priority, note.score);
  }
  for (const tie of instance.follows) colocate(world, instance, tie.primary, tie);
  return { instance, host, score: settled === 'Promoted' ? INFINITY : instance.priority };
}

/** Adds the clone's own score for each node, and the wishes of whatever is tied to the promoted role. */
function weighCompany(world: World, clone: Unit, claims: readonly Claim[]): void {
  const live = claims.filter(({ score }) => score >= 0);
  for (const { host, score } of live)
    clone.scores[host.index] = addScores(clone.scores[host.index] ?? 0, score);
  for (const tie of clone.follows.filter(({ role }) => role === 'Promoted')) {
    const manner = { optional: tie.score < INFINITY, gentle: false };
    clone.scores = withWishes(world, clone.scores, tie, tie.primary, manner, clone);
  }
  for (const tie of clone.followers.filter((one) => one.withRole === 'Promoted' && hasInfluence(one))) {
    clone.scores = withWishes(
      world,
      clone.scores,
      tie,
      tie.dependent,
      { optional: true, gentle: true },
      clone,
    );
  }
  for (const claim of live) {
    const pinned = claim.instance.unmanaged && nextRole(claim.instance) === 'Promoted';
    claim.score = pinned ? INFINITY : scoreOn(clone.scores, claim.host);
  }
}

function whyNotPromoted(
  world: World,
  clone: Unit,
  claim: Claim,
  promoted: readonly Host[],
): string | undefined {
  const { instance, host, score } = claim;
  const { meta } = clone;
  const already = currentRole(instance) === 'Promoted';
  if (instance.leaves.some(({ target }) => !target)) return 'a member of its group is stopped';
  if (instance.unmanaged) return already ? undefined : instance.unmanaged;
  if (nextRole(instance) === 'Unpromoted')
    return instance.failed ? 'it has failed' : 'target-role is Unpromoted';
  if (score < 0 || instance.priority < 0) {
    return promotionScore(instance, host) === undefined
      ? 'its agent has set no promotion score'
      : `its promotion score is ${formatScore(Math.min(score, instance.priority))}`;
  }
  const most = parseCount(meta['promoted-max'] ?? meta['master-max']) ?? 1;
  const mostOnHost = parseCount(meta['promoted-node-max'] ?? meta['master-node-max']) ?? 1;
  if (promoted.length >= most)
    return `promoted-max is ${most}, and its score of ${formatScore(score)} did not win`;
  if (promoted.filter((other) => other === host).length >= mostOnHost)
    return `promoted-node-max is ${mostOnHost}`;
  const policy = world.state.quorate ? 'ignore' : world.properties.noQuorumPolicy;
  const halted = policy === 'freeze' ? !already : policy === 'demote' && instance.requires !== 'nothing';
  return halted ? `there is no quorum, and no-quorum-policy is ${policy}` : undefined;
}
