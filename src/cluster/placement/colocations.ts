/**
 * Expands colocation constraints, their sets and the members of groups into pairs of a dependent and a
 * primary.
 */
import { parseBoolean } from '../../util/boolean.js';
import { INFINITY, type ColocationConstraint, type ResourceSet } from '../public/resources.js';
import { compareText, parseRole, parseScore } from './values.js';
import type { ColocationPair, SchedulerResource, WorkingSet } from './working-set.js';

/** What the pairs of one set, or of two neighbouring sets, have in common. */
type PairOptions = Pick<ColocationConstraint, 'score' | 'role' | 'withRole'>;
type AddPair = (dependent: string | undefined, primary: string | undefined, options: PairOptions) => void;

export function buildColocations(workingSet: WorkingSet): void {
  for (const constraint of workingSet.config.colocations) {
    const addPair: AddPair = (dependentId = '', primaryId = '', { score, role, withRole }) => {
      const dependent = workingSet.byId.get(dependentId);
      const primary = workingSet.byId.get(primaryId);
      if (!dependent || !primary || dependent === primary || score === 0) return;
      const colocation: ColocationPair = {
        dependent,
        primary,
        score,
        role: role === 'Started' ? undefined : role,
        withRole: withRole === 'Started' ? undefined : withRole,
        attribute: constraint.nodeAttribute,
        influence: constraint.influence ?? isCritical(dependent),
      };
      workingSet.colocations.push(colocation);
      link(colocation);
    };
    if (constraint.sets) addSets(constraint.sets, constraint.score, addPair);
    else addPair(constraint.resource, constraint.with, constraint);
  }
  for (const top of workingSet.topLevel) colocateGroupMembers(top);
  for (const top of workingSet.topLevel) sortColocations(top);
}

function link(colocation: ColocationPair): void {
  colocation.dependent.asDependent.push(colocation);
  colocation.primary.asPrimary.push(colocation);
}

function sortColocations(resource: SchedulerResource): void {
  resource.asDependent = byPriority(resource.asDependent, [], 'primary');
  resource.asPrimary = byPriority(resource.asPrimary, [], 'dependent');
  resource.children.forEach(sortColocations);
}

function isCritical(resource: SchedulerResource): boolean {
  return parseBoolean(resource.meta.critical) ?? true;
}

export function isSequential({ options }: ResourceSet): boolean {
  return parseBoolean(options.sequential) ?? true;
}

/** Within a set each resource goes with the one before it, but each set goes with the one after it. */
function addSets(sets: readonly ResourceSet[], score: number, addPair: AddPair): void {
  sets.forEach((set, at) => {
    if (isSequential(set)) addSequence(set, parseScore(set.options.score) ?? score, addPair);
    const earlier = sets[at - 1];
    if (!earlier) return;
    const options = { score, role: parseRole(earlier.options.role), withRole: parseRole(set.options.role) };
    const dependents = isSequential(earlier) ? earlier.resources.slice(0, 1) : earlier.resources;
    const primaries = isSequential(set) ? set.resources.slice(-1) : set.resources;
    for (const dependent of dependents) for (const primary of primaries) addPair(dependent, primary, options);
  });
}

function addSequence(set: ResourceSet, score: number, addPair: AddPair): void {
  const role = parseRole(set.options.role);
  const options = { score, role, withRole: role };
  const backwards = score > 0 && (set.options.ordering ?? 'group') !== 'group';
  set.resources.forEach((id, at) => {
    // A negative colocation is not transitive, so each resource needs one with every earlier resource.
    for (const earlier of set.resources.slice(score > 0 ? Math.max(at - 1, 0) : 0, at)) {
      if (backwards) addPair(earlier, id, options);
      else addPair(id, earlier, options);
    }
  });
}

function colocateGroupMembers(resource: SchedulerResource): void {
  if (resource.kind === 'clone') resource.children.forEach(colocateGroupMembers);
  if (resource.kind !== 'group' || parseBoolean(resource.meta.collocated) === false) return;
  resource.children.forEach((dependent, at) => {
    const primary = resource.children[at - 1];
    if (!primary) return;
    link({
      dependent,
      primary,
      score: INFINITY,
      role: undefined,
      withRole: undefined,
      attribute: undefined,
      influence: isCritical(dependent),
    });
  });
}

export function addAsDependent(resource: SchedulerResource, colocations: readonly ColocationPair[]): void {
  resource.asDependent = byPriority(colocations, resource.asDependent, 'primary');
}

export function addAsPrimary(resource: SchedulerResource, colocations: readonly ColocationPair[]): void {
  resource.asPrimary = byPriority(colocations, resource.asPrimary, 'dependent');
  resource.mandatoryAsPrimary = undefined;
}

function kindRank(resource: SchedulerResource): number {
  if (resource.kind === 'clone') return resource.promotable ? 3 : 2;
  return resource.kind === 'group' ? 1 : 0;
}

/**
 * Scores that would leave no node are dropped, so the order matters: higher priority first, then clones
 * before groups before primitives. Among equals, the one that was added last comes first.
 */
function byPriority(
  added: readonly ColocationPair[],
  earlier: ColocationPair[],
  end: 'primary' | 'dependent',
): ColocationPair[] {
  if (added.length === 0) return earlier;
  return added
    .toReversed()
    .concat(earlier)
    .sort((first, second) => {
      const a = first[end];
      const b = second[end];
      return b.priority - a.priority || kindRank(b) - kindRank(a) || compareText(a.key, b.key);
    });
}

export function hasInfluence(colocation: ColocationPair, primary = colocation.primary): boolean {
  return colocation.influence || primary.activeOn.length === 0;
}
