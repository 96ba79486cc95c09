/** The order in which the instances of a clone choose. */
import { hasInfluence } from './ties.js';
import { withWishes } from './wishes.js';
import { currentHost, scoreOn, type Host, type Scores, type Unit, type World } from './world.js';

/** Those with the best claim to stay where they are come first. */
export function compareInstances(world: World, a: Unit, b: Unit): number {
  if (a.activeOn.length > 0 && b.activeOn.length > 0 && a.activeOn.length !== b.activeOn.length) {
    return a.activeOn.length - b.activeOn.length;
  }
  const [hostA, hostB] = [currentHost(a), currentHost(b)];
  const bannedA = hostA !== undefined && scoreOn(a.scores, hostA) < 0;
  const bannedB = hostB !== undefined && scoreOn(b.scores, hostB) < 0;
  const byClaim = Number(bannedA) - Number(bannedB) || b.priority - a.priority;
  if (byClaim !== 0 || bannedA) return byClaim;
  if (!hostA || !hostB) return Number(!hostA) - Number(!hostB);
  return (
    Number(!!hostA.unusable) - Number(!!hostB.unusable) ||
    Number(hasFailed(a)) - Number(hasFailed(b)) ||
    companyScore(world, b, hostB) - companyScore(world, a, hostA) ||
    (a.instance ?? 0) - (b.instance ?? 0)
  );
}

function hasFailed(instance: Unit): boolean {
  return instance.leaves.some((leaf) => leaf.failed);
}

/** How much the resources that are tied to the clone like the node of this instance. */
function companyScore(world: World, instance: Unit, host: Host): number {
  let scores: Scores = world.hosts.map((other) => (other === host ? 0 : undefined));
  for (const tie of instance.top.follows) {
    scores = withWishes(world, scores, tie, tie.primary, { optional: false, gentle: false });
  }
  for (const tie of instance.top.followers) {
    if (!hasInfluence(tie, instance)) continue;
    scores = withWishes(world, scores, tie, tie.dependent, { optional: false, gentle: true });
  }
  return scoreOn(scores, host);
}
