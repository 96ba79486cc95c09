/**
 * Colocation scores: a resource adds a share of the node scores of the resources that are colocated with it, and of
 * their dependents in turn.
 *
 * Pacemaker adds a dependent once for every path that leads to it, and the number of paths can grow exponentially. So
 * that is done only while there are few. Beyond that, each indirect dependent counts once, and only if its colocation
 * is mandatory. For the instances of a clone, which are many, only direct dependents count then.
 */
import { INFINITY } from '../public/resources.js';
import { hasInfluence } from './colocations.js';
import { addScores } from './values.js';
import {
  placesOf,
  scoreOn,
  type ColocationPair,
  type SchedulerNode,
  type SchedulerResource,
  type Scores,
  type WorkingSet,
} from './working-set.js';

/** From one resource. Chains and trees have fewer, and so do all pairs of 12 resources. */
const MOST_PATHS = 2048;
/** For all resources and nodes together. A very large cluster therefore follows fewer paths from each resource. */
const MOST_ADDITIONS = 16_000_000;
/** So few paths are followed even where they cannot change the node, as a promotion may depend on the score. */
const FEW_PATHS = 32;

/** Marks a node that would have been banned but for `neverBan`. Its score ends up as 1. */
const LOWEST_ALLOWED = -100 * INFINITY;

/** One end of a colocation, whose scores are to be added. */
export interface ScoreSource {
  readonly colocation: ColocationPair;
  readonly from: SchedulerResource;
  /** Ignore its scores if they would leave no node at all. */
  readonly optional: boolean;
  /** It may lower a node's score but not ban the node. This is for clones, whose other instances still need it. */
  readonly neverBan: boolean;
}

/** A resource on the path of a walk, and how far its colocations have been followed. */
interface PathEntry {
  readonly resource: SchedulerResource;
  readonly colocations: readonly ColocationPair[];
  /** Only the sign of a weight is passed down a chain of colocations. */
  readonly sign: number;
  next: number;
}

/** Which of the sources' dependents count. */
type Reach = 'every path' | 'mandatory' | 'none';

/**
 * `scores`, plus the weighted scores of the sources and of their dependents other than `except`. `reachIfMany` applies
 * if there are too many paths.
 */
export function withColocationScores(
  workingSet: WorkingSet,
  scores: Scores,
  sources: readonly ScoreSource[],
  reachIfMany: Reach,
  except?: SchedulerResource,
): Scores {
  if (sources.length === 0) return scores;
  const sum = new ScoreSum(workingSet, scores, reachOf(workingSet, sources, reachIfMany), except);
  for (const source of sources) sum.add(source);
  return sum.scores;
}

/** Adds the scores of its dependents to those of a primary, and records the differences for explanations. */
export function addDependentScores(
  workingSet: WorkingSet,
  primary: SchedulerResource,
  neverBan: boolean,
): void {
  const sources = primary.asPrimary
    .filter((colocation) => hasInfluence(colocation))
    .map((colocation) => ({ colocation, from: colocation.dependent, optional: true, neverBan }));
  if (sources.length === 0) return;
  if (hasNoChoice(workingSet, primary) && !hasAtMostPaths(workingSet, sources, FEW_PATHS)) return;
  const reach = reachOf(workingSet, sources, primary.parent?.kind === 'clone' ? 'none' : 'mandatory');
  const sum = new ScoreSum(workingSet, primary.scores, reach);
  primary.scores = primary.scores.slice();
  for (const source of sources) {
    sum.add(source);
    for (const node of sum.openNodes) {
      const was = scoreOn(primary.scores, node);
      const is = scoreOn(sum.scores, node);
      if (is === was) continue;
      primary.scores[node.index] = is;
      const score = Math.abs(is) >= INFINITY ? is : is - was;
      primary.contributions.push({ node, score, why: `the colocation of ${source.from.key}` });
    }
  }
}

/** As for each member of a group after the first. */
function hasNoChoice({ nodes }: WorkingSet, { scores }: SchedulerResource): boolean {
  const open = nodes.filter((node) => !node.unusable && scoreOn(scores, node) > -INFINITY);
  return open.length <= 1 && open.every((node) => scoreOn(scores, node) >= 0);
}

function reachOf(workingSet: WorkingSet, sources: readonly ScoreSource[], reachIfMany: Reach): Reach {
  const affordable = MOST_ADDITIONS / (workingSet.primitiveCount * workingSet.nodes.length);
  return hasAtMostPaths(workingSet, sources, Math.min(MOST_PATHS, affordable)) ? 'every path' : reachIfMany;
}

/** The colocations that a walk follows from a resource. The last member of a group stands for it. */
function onwardColocations(resource: SchedulerResource, reach: Reach): readonly ColocationPair[] {
  const primary = resource.kind === 'group' ? resource.children.at(-1) : resource;
  if (!primary || reach === 'none') return [];
  if (reach === 'every path') return primary.asPrimary;
  return (primary.mandatoryAsPrimary ??= primary.asPrimary.filter(({ score }) => score >= INFINITY));
}

/** It looks at no score, so the way of adding does not change as resources move. */
function hasAtMostPaths(workingSet: WorkingSet, sources: readonly ScoreSource[], most: number): boolean {
  let left = most - sources.length;
  for (const { from } of sources) {
    let known = workingSet.pathCounts.get(from);
    if (!known || (!known.complete && known.count <= left)) {
      const count = countPaths(workingSet, from, left);
      workingSet.pathCounts.set(from, (known = { count, complete: count <= left }));
    }
    left -= known.count;
    if (left < 0) return false;
  }
  return true;
}

/** It stops as soon as there are more than `most`. */
function countPaths(workingSet: WorkingSet, from: SchedulerResource, most: number): number {
  const walk = ++workingSet.lastWalk;
  const path: PathEntry[] = [];
  let count = 0;
  const enter = (resource: SchedulerResource | undefined): void => {
    if (!resource || resource.visitedBy === walk) return;
    const colocations = onwardColocations(resource, 'every path');
    count += colocations.length + Number(resource.kind === 'group');
    resource.visitedBy = walk;
    path.push({ resource, colocations, sign: 1, next: 0 });
    if (resource.kind === 'group') enter(resource.children[0]);
  };
  enter(from);
  for (let entry = path.at(-1); entry && count <= most; entry = path.at(-1)) {
    const colocation = entry.colocations[entry.next++];
    if (colocation) enter(colocation.dependent);
    else {
      entry.resource.visitedBy = 0;
      path.pop();
    }
  }
  return count;
}

/** Walks depth first, with a stack of its own, as a chain may be as long as there are resources. */
class ScoreSum {
  scores: Scores;
  /** The nodes whose score can still change. */
  readonly openNodes: readonly SchedulerNode[];
  private readonly path: PathEntry[] = [];
  private readonly walk: number;
  private readonly everyPath: boolean;
  private neverBan = false;
  /** Whether any score may be `LOWEST_ALLOWED`. */
  private marked = false;

  constructor(
    private readonly workingSet: WorkingSet,
    scores: Scores,
    private readonly reach: Reach,
    private readonly except?: SchedulerResource,
  ) {
    this.scores = scores.slice();
    this.openNodes = workingSet.nodes.filter((node) => scoreOn(scores, node) > -INFINITY);
    this.everyPath = reach === 'every path';
    this.walk = ++workingSet.lastWalk;
  }

  add({ colocation, from, optional, neverBan }: ScoreSource): void {
    const { path } = this;
    this.neverBan = neverBan;
    this.enter(from, colocation.attribute, colocation.score / INFINITY, optional);
    for (let entry = path.at(-1); entry; entry = path.at(-1)) {
      const skipsGroup = entry.next === 0 && entry.resource.kind === 'group' && !this.leavesNode(this.scores);
      const onward = skipsGroup ? undefined : entry.colocations[entry.next++];
      if (!onward) this.leave(entry);
      else if (onward.dependent.visitedBy !== this.walk && hasInfluence(onward))
        this.enter(onward.dependent, onward.attribute, (entry.sign * onward.score) / INFINITY, true);
    }
  }

  private enter(
    resource: SchedulerResource,
    attribute: string | undefined,
    weight: number,
    optional: boolean,
  ): void {
    const first = resource.kind === 'group' ? resource.children[0] : resource;
    if (!first || resource === this.except) return;
    // Only a source can have been visited here. Its own scores count again, as its weight may differ.
    const colocations = resource.visitedBy === this.walk ? [] : onwardColocations(resource, this.reach);
    const goesOn = first !== resource || this.addWeighted(resource, attribute, weight, optional);
    if (goesOn || !this.everyPath) resource.visitedBy = this.walk;
    if (goesOn) this.path.push({ resource, colocations, sign: Math.sign(weight), next: 0 });
    if (first !== resource && !(this.everyPath && first.visitedBy === this.walk))
      this.enter(first, attribute, weight, optional);
  }

  private leave({ resource }: PathEntry): void {
    this.path.pop();
    if (this.everyPath) resource.visitedBy = 0;
    if (resource.kind !== 'group') this.liftMarks();
  }

  private liftMarks(): void {
    if (!this.neverBan || !this.marked) return;
    this.marked = false;
    for (const { index } of this.openNodes) if (this.scores[index] === LOWEST_ALLOWED) this.scores[index] = 1;
  }

  private leavesNode(scores: Scores): boolean {
    for (const node of this.openNodes) if (!node.unusable && scoreOn(scores, node) >= 0) return true;
    return false;
  }

  /** Whether a node is left with these scores added. */
  private addWeighted(
    from: SchedulerResource,
    attribute: string | undefined,
    weight: number,
    optional: boolean,
  ): boolean {
    const { scores, neverBan } = this;
    const theirs =
      attribute === undefined ? from.scores : bestByPlace(this.workingSet, from.scores, attribute);
    // Most resources of a long chain change no score, so the copy is made at the first change.
    let trial = scores;
    for (const node of this.openNodes) {
      const other = node.unusable && attribute === undefined ? -INFINITY : scoreOn(theirs, node);
      if (other === 0) continue;
      const own = scoreOn(scores, node);
      const sum = weightedSum(own, other, weight, neverBan);
      if (sum === own) continue;
      if (trial === scores) trial = scores.slice();
      trial[node.index] = sum;
      if (sum === LOWEST_ALLOWED) this.marked = true;
    }
    const leavesNode = this.leavesNode(trial);
    if (!leavesNode && optional) return false;
    this.scores = trial;
    if (!leavesNode) this.liftMarks();
    return leavesNode;
  }
}

function weightedSum(own: number, other: number, weight: number, neverBan: boolean): number {
  // With a negative colocation, a node does not gain from the other resource being banned there.
  if (own === LOWEST_ALLOWED || (weight < 0 && other < 0)) return own;
  const exact = weight * other;
  const part = (exact < 0 ? -Math.round(-exact) : Math.round(exact)) || Math.sign(weight);
  const sum = addScores(own, part);
  if (!neverBan || sum >= 0 || own < 0) return sum;
  return own > 0 ? LOWEST_ALLOWED : own;
}

/** For each node, the best score among the usable nodes that have its value of the attribute. */
function bestByPlace(workingSet: WorkingSet, scores: Scores, attribute: string): Scores {
  const places = placesOf(workingSet, attribute);
  const best = places.map(() => -INFINITY);
  for (const node of workingSet.nodes) {
    const place = places[node.index] ?? node.index;
    if (!node.unusable) best[place] = Math.max(best[place] ?? -INFINITY, scoreOn(scores, node));
  }
  return places.map((place) => best[place]);
}
