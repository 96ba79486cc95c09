/** Spells out colocation constraints, their sets and the members of groups as ties between two units. */
import { INFINITY, type Colocation, type ResourceSet, type Role } from '../../model/resources.js';
import { compareText, parseBoolean, parseRole, parseScore } from './values.js';
import type { Tie, Unit, World } from './world.js';

interface Pair {
  readonly resource?: string;
  readonly with?: string;
  readonly score: number;
  readonly role?: Role;
  readonly withRole?: Role;
}

export function buildTies(world: World): void {
  for (const colocation of world.config.colocations) {
    for (const pair of colocation.sets ? pairsOfSets(colocation, colocation.sets) : [colocation]) {
      const dependent = world.named.get(pair.resource ?? '');
      const primary = world.named.get(pair.with ?? '');
      if (!dependent || !primary || dependent === primary || pair.score === 0) continue;
      const tie: Tie = {
        dependent,
        primary,
        score: pair.score,
        role: pair.role === 'Started' ? undefined : pair.role,
        withRole: pair.withRole === 'Started' ? undefined : pair.withRole,
        attribute: colocation.nodeAttribute,
        influence: colocation.influence ?? isCritical(dependent),
      };
      world.ties.push(tie);
      follow(dependent, tie);
      lead(primary, tie);
    }
  }
  for (const top of world.tops) tieMembers(top);
}

function isCritical(unit: Unit): boolean {
  return parseBoolean(unit.meta.critical) ?? true;
}

export function isSequential({ options }: ResourceSet): boolean {
  return parseBoolean(options.sequential) ?? true;
}

/** Within a set each resource goes with the one before it, but each set goes with the one after it. */
function pairsOfSets({ score }: Colocation, sets: readonly ResourceSet[]): Pair[] {
  return sets.flatMap((set, at) => {
    const earlier = sets[at - 1];
    if (!earlier) return pairsWithin(set, score);
    const roles = { role: parseRole(earlier.options.role), withRole: parseRole(set.options.role) };
    const dependents = isSequential(earlier) ? earlier.resources.slice(0, 1) : earlier.resources;
    const primaries = isSequential(set) ? set.resources.slice(-1) : set.resources;
    const between = dependents.flatMap((resource) =>
      primaries.map((id) => ({ resource, with: id, score, ...roles })),
    );
    return [...pairsWithin(set, score), ...between];
  });
}

function pairsWithin(set: ResourceSet, outerScore: number): Pair[] {
  if (!isSequential(set)) return [];
  const score = parseScore(set.options.score) ?? outerScore;
  const role = parseRole(set.options.role);
  const backwards = score > 0 && (set.options.ordering ?? 'group') !== 'group';
  return set.resources.flatMap((id, at) =>
    // Keeping apart does not carry along a chain, so each must avoid all the earlier ones.
    set.resources.slice(score > 0 ? Math.max(at - 1, 0) : 0, at).map((earlier) => ({
      resource: backwards ? earlier : id,
      with: backwards ? id : earlier,
      score,
      role,
      withRole: role,
    })),
  );
}

function tieMembers(unit: Unit): void {
  if (unit.kind === 'clone') unit.children.forEach(tieMembers);
  if (unit.kind !== 'group' || parseBoolean(unit.meta.collocated) === false) return;
  unit.children.forEach((dependent, at) => {
    const primary = unit.children[at - 1];
    if (!primary) return;
    const tie = { dependent, primary, score: INFINITY, influence: isCritical(dependent) };
    follow(dependent, tie);
    lead(primary, tie);
  });
}

export function follow(unit: Unit, tie: Tie): void {
  insert(unit.follows, tie, 'primary');
}

export function lead(unit: Unit, tie: Tie): void {
  insert(unit.followers, tie, 'dependent');
}

function breadth(unit: Unit): number {
  if (unit.kind === 'clone') return unit.promotable ? 3 : 2;
  return unit.kind === 'group' ? 1 : 0;
}

/** A wish that would leave no node is dropped, so order matters: higher priority, then the broader resource. */
function insert(ties: Tie[], tie: Tie, end: 'primary' | 'dependent'): void {
  const unit = tie[end];
  const at = ties.findIndex(({ [end]: other }) => {
    return (
      (other.priority - unit.priority ||
        breadth(other) - breadth(unit) ||
        compareText(unit.key, other.key)) <= 0
    );
  });
  ties.splice(at < 0 ? ties.length : at, 0, tie);
}

export function hasInfluence(tie: Tie, primary = tie.primary): boolean {
  return tie.influence || primary.activeOn.length === 0;
}
