/**
 * Expands colocation constraints, their sets and the members of groups into pairs of a dependent and a
 * primary.
 */
import { parseBoolean } from '../../util/boolean.js';
import {
  INFINITY,
  type ColocationConstraint,
  type ResourceRole,
  type ResourceSet,
} from '../public/resources.js';
import { compareText, parseRole, parseScore } from './values.js';
import type { ColocationPair, SchedulerResource, WorkingSet } from './working-set.js';

interface ResourcePair {
  readonly resource?: string;
  readonly with?: string;
  readonly score: number;
  readonly role?: ResourceRole;
  readonly withRole?: ResourceRole;
}

export function buildColocations(workingSet: WorkingSet): void {
  for (const constraint of workingSet.config.colocations) {
    for (const pair of constraint.sets ? pairsOfSets(constraint, constraint.sets) : [constraint]) {
      const dependent = workingSet.byId.get(pair.resource ?? '');
      const primary = workingSet.byId.get(pair.with ?? '');
      if (!dependent || !primary || dependent === primary || pair.score === 0) continue;
      const colocation: ColocationPair = {
        dependent,
        primary,
        score: pair.score,
        role: pair.role === 'Started' ? undefined : pair.role,
        withRole: pair.withRole === 'Started' ? undefined : pair.withRole,
        attribute: constraint.nodeAttribute,
        influence: constraint.influence ?? isCritical(dependent),
      };
      workingSet.colocations.push(colocation);
      addAsDependent(dependent, colocation);
      addAsPrimary(primary, colocation);
    }
  }
  for (const top of workingSet.topLevel) colocateGroupMembers(top);
}

function isCritical(resource: SchedulerResource): boolean {
  return parseBoolean(resource.meta.critical) ?? true;
}

export function isSequential({ options }: ResourceSet): boolean {
  return parseBoolean(options.sequential) ?? true;
}

/** Within a set each resource goes with the one before it, but each set goes with the one after it. */
function pairsOfSets({ score }: ColocationConstraint, sets: readonly ResourceSet[]): ResourcePair[] {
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

function pairsWithin(set: ResourceSet, outerScore: number): ResourcePair[] {
  if (!isSequential(set)) return [];
  const score = parseScore(set.options.score) ?? outerScore;
  const role = parseRole(set.options.role);
  const backwards = score > 0 && (set.options.ordering ?? 'group') !== 'group';
  return set.resources.flatMap((id, at) =>
    // A negative colocation is not transitive, so each resource needs one with every earlier resource.
    set.resources.slice(score > 0 ? Math.max(at - 1, 0) : 0, at).map((earlier) => ({
      resource: backwards ? earlier : id,
      with: backwards ? id : earlier,
      score,
      role,
      withRole: role,
    })),
  );
}

function colocateGroupMembers(resource: SchedulerResource): void {
  if (resource.kind === 'clone') resource.children.forEach(colocateGroupMembers);
  if (resource.kind !== 'group' || parseBoolean(resource.meta.collocated) === false) return;
  resource.children.forEach((dependent, at) => {
    const primary = resource.children[at - 1];
    if (!primary) return;
    const colocation = { dependent, primary, score: INFINITY, influence: isCritical(dependent) };
    addAsDependent(dependent, colocation);
    addAsPrimary(primary, colocation);
  });
}

export function addAsDependent(resource: SchedulerResource, colocation: ColocationPair): void {
  insertByPriority(resource.asDependent, colocation, 'primary');
}

export function addAsPrimary(resource: SchedulerResource, colocation: ColocationPair): void {
  insertByPriority(resource.asPrimary, colocation, 'dependent');
}

function kindRank(resource: SchedulerResource): number {
  if (resource.kind === 'clone') return resource.promotable ? 3 : 2;
  return resource.kind === 'group' ? 1 : 0;
}

/**
 * Scores that would leave no node are dropped, so the order matters: higher priority first, then clones
 * before groups before primitives.
 */
function insertByPriority(
  colocations: ColocationPair[],
  colocation: ColocationPair,
  end: 'primary' | 'dependent',
): void {
  const resource = colocation[end];
  const at = colocations.findIndex(({ [end]: other }) => {
    return (
      (other.priority - resource.priority ||
        kindRank(other) - kindRank(resource) ||
        compareText(resource.key, other.key)) <= 0
    );
  });
  colocations.splice(at < 0 ? colocations.length : at, 0, colocation);
}

export function hasInfluence(colocation: ColocationPair, primary = colocation.primary): boolean {
  return colocation.influence || primary.activeOn.length === 0;
}
