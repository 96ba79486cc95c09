/** What a primary that has been placed means for a resource that is tied to it. */
import { INFINITY, type Role } from '../../model/resources.js';
import { copiesPerHost, isInterleaved } from './units.js';
import { addScores, compareText, parseBoolean } from './values.js';
import {
  addScore,
  canTake,
  nextRole,
  samePlace,
  scoreOn,
  setTarget,
  targetOf,
  type Host,
  type Tie,
  type Unit,
  type World,
} from './world.js';

/** Best first: by score, then the node with fewer resources, then the one that it is on, then by name. */
export function rankHosts(world: World, unit: Unit, current?: Host): Host[] {
  const worth = (host: Host): number => (host.unusable ? -INFINITY : scoreOn(unit.scores, host));
  return world.hosts
    .filter((host) => unit.scores[host.index] !== undefined)
    .sort(
      (a, b) =>
        worth(b) - worth(a) ||
        a.load - b.load ||
        Number(b === current) - Number(a === current) ||
        compareText(a.name, b.name),
    );
}

/** Changes the scores of a primitive that is still to be placed, or the claim to promotion of one that has been. */
export function colocate(world: World, dependent: Unit, primary: Unit, tie: Tie): void {
  if (!primary.decided) return;
  if (primary.kind === 'clone') return colocateWithClone(world, dependent, primary, tie);
  if (primary.kind === 'primitive') return colocateWithPrimitive(world, dependent, primary, tie);
  // To insist on a group is to insist on all of it, and its last member runs only if all do.
  const standIn = tie.score >= INFINITY ? primary.children.slice(-1) : primary.children.slice(0, 1);
  const scattered = parseBoolean(primary.meta.collocated) === false;
  for (const member of scattered && tie.score < INFINITY ? primary.children : standIn) {
    colocate(world, dependent, member, tie);
  }
}

function describe({ primary, score, withRole }: Tie): string {
  const whom = withRole ? `${withRole.toLowerCase()} ${primary.key}` : primary.key;
  if (Math.abs(score) < INFINITY) return `colocation with ${whom}`;
  return score > 0 ? `it must run with ${whom}` : `it must not run with ${whom}`;
}

function colocateWithPrimitive(world: World, dependent: Unit, primary: Unit, tie: Tie): void {
  if (dependent.decided) return weighPromotion(dependent, primary, tie);
  const applies = (role: Role | undefined, unit: Unit): boolean =>
    !role || (role === unit.nextRole) === tie.score > 0;
  const { target } = primary;
  if (!applies(tie.role, dependent) || !applies(tie.withRole, primary) || (!target && tie.score < 0)) return;
  const change = (host: Host): number => {
    const beside = target !== undefined && samePlace(host, target, tie.attribute);
    if (tie.score >= INFINITY) return beside ? 0 : -INFINITY;
    if (!target) return -tie.score;
    return beside ? tie.score : 0;
  };
  const hosts = world.hosts.filter((host) => dependent.scores[host.index] !== undefined);
  const leavesRoom = hosts.some(
    (host) => !host.unusable && addScores(scoreOn(dependent.scores, host), change(host)) >= 0,
  );
  if (Math.abs(tie.score) < INFINITY && !leavesRoom) return;
  const why = target ? describe(tie) : `${describe(tie)}, which is stopped`;
  for (const host of hosts) addScore(dependent, host, change(host), why);
}

function weighPromotion(instance: Unit, primary: Unit, tie: Tie): void {
  const aboutRole = tie.role === 'Promoted' || tie.role === 'Unpromoted';
  if (!aboutRole || !instance.promotable || !instance.target || !primary.target) return;
  if (!samePlace(instance.target, primary.target, tie.attribute)) {
    if (tie.score >= INFINITY && tie.role === 'Promoted') instance.priority = -INFINITY;
  } else if (!tie.withRole || tie.withRole === primary.nextRole) {
    instance.priority = addScores(instance.priority, tie.role === 'Promoted' ? tie.score : -tie.score);
  }
}

function colocateWithClone(world: World, dependent: Unit, clone: Unit, tie: Tie): void {
  if (clone.promotable && tie.withRole) {
    if (!dependent.decided) return colocateWithRole(world, dependent, clone, tie);
    if (tie.role === 'Promoted') {
      if (partnerOf(world, dependent, clone, tie.withRole))
        dependent.priority = addScores(dependent.priority, tie.score);
      else if (tie.score >= INFINITY) dependent.priority = -INFINITY;
      return;
    }
  }
  // To keep away from one partner only would be to flee from every node in turn.
  if (
    tie.score > 0 &&
    isInterleaved(tie.dependent) &&
    copiesPerHost(tie.dependent) === copiesPerHost(clone)
  ) {
    const partner = partnerOf(world, dependent, clone);
    if (partner) colocate(world, dependent, partner, tie);
    else if (tie.score >= INFINITY)
      setTarget(dependent, undefined, `${describe(tie)}, which has no instance to spare`);
  } else if (tie.score >= INFINITY) {
    const hosts = clone.children.filter((instance) => !isStuck(instance)).map(targetOf);
    keepTo(world, dependent, hosts, tie);
  } else {
    // A dislike that would leave no node is dropped, so the node that it is on comes last.
    const isHome = (instance: Unit): number =>
      Number(dependent.activeOn.some((host) => host === targetOf(instance)));
    for (const instance of clone.children.toSorted((a, b) => isHome(a) - isHome(b)))
      colocate(world, dependent, instance, tie);
  }
}

function colocateWithRole(world: World, dependent: Unit, clone: Unit, tie: Tie): void {
  const instances = clone.children.filter((instance) => nextRole(instance) === tie.withRole);
  const mandatory = tie.score >= INFINITY;
  // Between two promoted roles, the tie decides who is promoted and not where instances run.
  if (mandatory && tie.role === 'Promoted' && tie.withRole === 'Promoted') return;
  if (mandatory) keepTo(world, dependent, instances.map(targetOf), tie);
  for (const instance of instances) {
    const target = targetOf(instance);
    const score = mandatory ? (instance.leaves[0]?.targetScore ?? 0) : tie.score;
    for (const host of world.hosts) {
      const beside =
        target && dependent.scores[host.index] !== undefined && samePlace(host, target, tie.attribute);
      if (beside) addScore(dependent, host, score, describe(tie));
    }
  }
}

function keepTo(world: World, dependent: Unit, places: readonly (Host | undefined)[], tie: Tie): void {
  for (const host of world.hosts) {
    const beside = places.some((place) => place && samePlace(host, place, tie.attribute));
    if (!beside) addScore(dependent, host, -INFINITY, describe(tie));
  }
}

export function isStuck(unit: Unit): boolean {
  return unit.leaves.some((leaf) => leaf.stuck);
}

/** The instance of a clone that shares a node with `unit`, or with the best node that `unit` could have. */
export function partnerOf(world: World, unit: Unit, clone: Unit, role?: Role): Unit | undefined {
  const target = targetOf(unit);
  const candidates = clone.children.filter(
    (instance) => !isStuck(instance) && (!role || nextRole(instance) === role),
  );
  for (const host of target ? [target] : rankHosts(world, unit)) {
    const partner = candidates.find((instance) => targetOf(instance) === host);
    if (partner) return partner;
  }
  return undefined;
}

/** Applies a tie, unless it is one of those that give way rather than leave the resource without a node. */
export function colocateIfBearable(world: World, leaf: Unit, tie: Tie): void {
  const givesWay = tie.role === 'Promoted' || (tie.score < 0 && tie.score > -INFINITY);
  const before = givesWay && { scores: [...leaf.scores], notes: [...leaf.notes] };
  colocate(world, leaf, tie.primary, tie);
  if (before && !world.hosts.some((host) => canTake(leaf.scores, host))) Object.assign(leaf, before);
}
