/** The working state of one call of `place`. It is built, filled in stage by stage, and thrown away. */
import type { ClusterState, NodeState, ResourceState } from '../public/resource-state.js';
import {
  INFINITY,
  type Attributes,
  type ClusterConfig,
  type Resource,
  type ResourceRole,
} from '../public/resources.js';
import type { EvaluationTime } from './dates.js';
import type { ClusterProperties } from './properties.js';
import { addScores, valueOf } from './values.js';

export interface WorkingSet {
  readonly config: ClusterConfig;
  readonly state: ClusterState;
  readonly evaluationTime: EvaluationTime;
  readonly properties: ClusterProperties;
  /** Sorted by name, which is the last tie-break. */
  readonly nodes: readonly SchedulerNode[];
  /** The top-level resources, in the order in which they are assigned. */
  readonly topLevel: SchedulerResource[];
  /** What a constraint means by an id. Anything inside a clone stands for the clone. */
  readonly byId: Map<string, SchedulerResource>;
  readonly colocations: ColocationPair[];
  /** Resource history that is to be cleared. */
  readonly stale: StaleRecord[];
  /** Whether fencing has a device or a watchdog to work with. */
  readonly fencingAvailable: boolean;
  /** How many primitives are configured, with one for each instance of a clone. */
  primitiveCount: number;
  /** Numbers the walks over colocations, for `SchedulerResource.visitedBy`. */
  lastWalk: number;
  /** The paths of colocations from a resource. Counting stops once there are too many. */
  readonly pathCounts: Map<SchedulerResource, { readonly count: number; readonly complete: boolean }>;
  /** What `placesOf` has worked out, by node attribute. */
  readonly places: Map<string, readonly number[]>;
}

export interface SchedulerNode {
  readonly name: string;
  readonly index: number;
  readonly attributes: Attributes;
  readonly state: NodeState | undefined;
  /** It can carry out actions. */
  readonly online: boolean;
  readonly maintenance: boolean;
  /** Why it can be given nothing, as the end of a sentence that begins with its name. */
  unusable: string | undefined;
  /** Why it needs to be fenced. */
  unclean: string | undefined;
  /** How many resources it has been given so far. */
  load: number;
}

/** By `SchedulerNode.index`. Undefined where no constraint allows the resource in an opt-in cluster. */
export type Scores = (number | undefined)[];

/** One contribution to a score, kept to explain it. */
export interface ScoreContribution {
  readonly node: SchedulerNode;
  readonly score: number;
  readonly why: string;
}

/** One colocation between two resources, after sets and groups have been spelled out. */
export interface ColocationPair {
  readonly dependent: SchedulerResource;
  readonly primary: SchedulerResource;
  readonly score: number;
  readonly role?: ResourceRole;
  readonly withRole?: ResourceRole;
  readonly attribute?: string;
  /** Whether the dependent's scores may move a primary that is already running. */
  readonly influence: boolean;
}

export interface ActiveCopy {
  readonly node: SchedulerNode;
  readonly role: ResourceRole;
  readonly record: ResourceState;
  /** Why it must stop here, or only be demoted, wherever it goes next. */
  readonly mustStop?: string;
  readonly mustDemote?: string;
}

export interface StaleRecord {
  readonly kind: 'forget-failures' | 'forget-resource';
  readonly resource: string;
  readonly node: SchedulerNode;
  readonly reason: string;
}

/** A primitive, a group or a clone. A clone has a copy of its child for each instance. */
export class SchedulerResource {
  /** The name of a primitive in `ResourceState`. */
  readonly key: string;
  readonly kind: Resource['kind'];
  readonly top: SchedulerResource;
  children: SchedulerResource[] = [];
  /** The primitives at or below it. */
  readonly primitives: SchedulerResource[] = [];
  /** The primitives that have its `key`, itself included, by instance. Only an anonymous clone has several. */
  peers: SchedulerResource[] = [this];
  priority = 0;
  promotable = false;
  /** The node attribute with its promotion score. It is kept, as a new string is slow to look up. */
  promotionAttribute: string | undefined;
  /** Its instances, if it has any, are interchangeable. */
  anonymous = false;
  requires: 'nothing' | 'quorum' | 'fencing' = 'nothing';
  /** It is no longer configured, or an instance too many. */
  orphaned = false;
  /** Why it is unmanaged. If it is `blocked` too, it counts as neither started nor stopped. */
  unmanaged: string | undefined;
  blocked = false;

  readonly activeCopies: ActiveCopy[] = [];
  /** The nodes on which it, or anything in it, is active. */
  readonly activeOn: SchedulerNode[] = [];
  readonly probedOn: SchedulerNode[] = [];
  resumingOn: SchedulerNode | undefined;
  failed = false;

  scores: Scores = [];
  contributions: ScoreContribution[] = [];
  readonly promotionContributions: ScoreContribution[] = [];
  readonly discovery: ('never' | 'exclusive' | undefined)[] = [];
  /** The colocations in which it is the dependent, and those in which it is the primary. */
  asDependent: ColocationPair[] = [];
  asPrimary: ColocationPair[] = [];
  /** Those of `asPrimary` that have a score of INFINITY, once a walk has asked for them. */
  mandatoryAsPrimary: ColocationPair[] | undefined;
  /** The latest walk over colocations that has reached it. */
  visitedBy = 0;

  deciding = false;
  decided = false;
  target: SchedulerNode | undefined;
  /** What `instancesByNode` has worked out for a clone. */
  instancesByRole: Map<ResourceRole | undefined, ReadonlyMap<SchedulerNode, SchedulerResource>> | undefined;
  /** The nodes of an assigned clone's instances, once a colocation has asked for them. */
  instanceTargets: readonly SchedulerNode[] | undefined;
  /** The score that `target` had when it was chosen. */
  targetScore = 0;
  /** Undefined until `target-role`, a failure, the assignment or the promotion decides it. */
  nextRole: ResourceRole | undefined;
  /** Why it goes where it goes, or nowhere, and why it has its role. */
  placementReason: string | undefined;
  roleReason: string | undefined;

  constructor(
    readonly definition: Resource,
    readonly parent: SchedulerResource | undefined,
    readonly meta: Attributes,
    readonly instance: number | undefined,
    unique: boolean,
  ) {
    this.kind = definition.kind;
    this.top = parent?.top ?? this;
    this.key = unique && instance !== undefined ? `${definition.id}:${instance}` : definition.id;
  }
}

export const RANK: Readonly<Record<ResourceRole, number>> = {
  Stopped: 1,
  Started: 2,
  Unpromoted: 3,
  Promoted: 4,
};

function highest(roles: readonly (ResourceRole | undefined)[]): ResourceRole | undefined {
  return roles.reduce((best, role) => (role && (!best || RANK[role] > RANK[best]) ? role : best), undefined);
}

export function currentRole(resource: SchedulerResource): ResourceRole {
  return (
    highest(resource.primitives.flatMap((primitive) => primitive.activeCopies.map(({ role }) => role))) ??
    'Stopped'
  );
}

export function nextRole(resource: SchedulerResource): ResourceRole | undefined {
  return highest(resource.primitives.map((primitive) => primitive.nextRole));
}

/**
 * Where it runs. For a resource that does not require fencing, a node that is online and clean is preferred.
 */
export function currentNode(resource: SchedulerResource): SchedulerNode | undefined {
  const sound = resource.requires === 'fencing' ? undefined : resource.activeOn.find(isOnlineAndClean);
  return sound ?? resource.activeOn[0];
}

export function isOnlineAndClean(node: SchedulerNode): boolean {
  return node.online && !node.unclean;
}

/** The node to which its primitives are assigned. Undefined if there is none, or more than one. */
export function targetOf(resource: SchedulerResource): SchedulerNode | undefined {
  const target = resource.primitives.find((primitive) => primitive.target)?.target;
  return resource.primitives.every((primitive) => !primitive.target || primitive.target === target)
    ? target
    : undefined;
}

export function scoreOn(scores: Scores, node: SchedulerNode): number {
  return scores[node.index] ?? -INFINITY;
}

export function canRunOn(scores: Scores, node: SchedulerNode): boolean {
  return !node.unusable && scoreOn(scores, node) >= 0;
}

/** For each node, the index of the first node that has the same value of an attribute. */
export function placesOf({ nodes, places }: WorkingSet, attribute: string): readonly number[] {
  let found = places.get(attribute);
  if (!found) {
    const values = nodes.map((node) => valueOf(node.attributes, attribute)?.toLowerCase());
    found = values.map((value) => values.indexOf(value));
    places.set(attribute, found);
  }
  return found;
}

/** Whether two nodes count as the same place for a colocation. */
export function samePlace(
  workingSet: WorkingSet,
  a: SchedulerNode,
  b: SchedulerNode,
  attribute: string | undefined,
): boolean {
  if (attribute === undefined) return a === b;
  const places = placesOf(workingSet, attribute);
  return places[a.index] === places[b.index];
}

/** Adds to the score of this resource, but not to those of its children. */
export function addScore(resource: SchedulerResource, node: SchedulerNode, score: number, why: string): void {
  const before = resource.scores[node.index] ?? 0;
  // Nothing lifts a ban, and its first reason is the one that is given.
  if (before <= -INFINITY) return;
  resource.scores[node.index] = addScores(before, score);
  if (score !== 0) resource.contributions.push({ node, score, why });
}

/** Adds to the score of a resource and of all its children. */
export function addScoreRecursively(
  resource: SchedulerResource,
  node: SchedulerNode,
  score: number,
  why: string,
): void {
  addScore(resource, node, score, why);
  for (const child of resource.children) addScoreRecursively(child, node, score, why);
}

export function banEverywhere(workingSet: WorkingSet, resource: SchedulerResource, why: string): void {
  for (const node of workingSet.nodes) addScoreRecursively(resource, node, -INFINITY, why);
}

export function setTarget(
  primitive: SchedulerResource,
  node: SchedulerNode | undefined,
  placementReason: string,
): void {
  if (primitive.target) primitive.target.load--;
  if (node) node.load++;
  else primitive.nextRole = 'Stopped';
  primitive.target = node;
  primitive.targetScore = node ? scoreOn(primitive.scores, node) : 0;
  primitive.placementReason = placementReason;
  primitive.decided = true;
}

export function canFence(workingSet: WorkingSet, node: SchedulerNode): boolean {
  const { stonithEnabled, noQuorumPolicy } = workingSet.properties;
  return (
    stonithEnabled &&
    workingSet.fencingAvailable &&
    (workingSet.state.quorate || noQuorumPolicy === 'ignore' || node.online)
  );
}
