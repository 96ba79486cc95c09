/** The working state of one call of `place`. It is built, filled in stage by stage, and thrown away. */
import type { ClusterState, NodeState, ResourceState } from '../../model/resource-state.js';
import {
  INFINITY,
  type Attributes,
  type ClusterConfig,
  type Resource,
  type Role,
} from '../../model/resources.js';
import type { Moment } from './dates.js';
import type { ClusterProperties } from './properties.js';
import { addScores, valueOf } from './values.js';

export interface World {
  readonly config: ClusterConfig;
  readonly state: ClusterState;
  readonly moment: Moment;
  readonly properties: ClusterProperties;
  /** Sorted by name, which is the last tie-break. */
  readonly hosts: readonly Host[];
  /** The resources at the top, in the order in which they choose. */
  readonly tops: Unit[];
  /** What a constraint means by an id. Anything inside a clone stands for the clone. */
  readonly named: Map<string, Unit>;
  readonly ties: Tie[];
  /** Records to tidy. */
  readonly stale: StaleRecord[];
  /** Whether fencing has a device or a watchdog to work with. */
  readonly armed: boolean;
}

export interface Host {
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

/** By `Host.index`. A hole is a node that an opt-in cluster has not opened to the resource. */
export type Scores = (number | undefined)[];

/** One contribution to a score, kept to explain it. */
export interface Note {
  readonly host: Host;
  readonly score: number;
  readonly why: string;
}

/** One colocation between two resources, after sets and groups have been spelled out. */
export interface Tie {
  readonly dependent: Unit;
  readonly primary: Unit;
  readonly score: number;
  readonly role?: Role;
  readonly withRole?: Role;
  readonly attribute?: string;
  /** Whether the dependent's wishes may move a primary that is already running. */
  readonly influence: boolean;
}

export interface Activity {
  readonly host: Host;
  readonly role: Role;
  readonly record: ResourceState;
  /** Why it must stop here, or only be demoted, wherever it goes next. */
  readonly mustStop?: string;
  readonly mustDemote?: string;
}

export interface StaleRecord {
  readonly kind: 'forget-failures' | 'forget-resource';
  readonly resource: string;
  readonly host: Host;
  readonly reason: string;
}

/** A primitive, a group or a clone. A clone has a copy of its child for each instance. */
export class Unit {
  /** The name of a primitive in `ResourceState`. */
  readonly key: string;
  readonly top: Unit;
  children: Unit[] = [];
  /** The primitives at or below it. */
  readonly leaves: Unit[] = [];
  priority = 0;
  promotable = false;
  /** Its instances, if it has any, are interchangeable. */
  anonymous = false;
  requires: 'nothing' | 'quorum' | 'fencing' = 'nothing';
  /** It is no longer configured, or an instance too many. */
  surplus = false;
  /** Why it is left alone. If it is `stuck` too, it counts as neither started nor stopped. */
  unmanaged: string | undefined;
  stuck = false;

  readonly activities: Activity[] = [];
  /** The nodes on which it, or anything in it, is active. */
  readonly activeOn: Host[] = [];
  readonly probedOn: Host[] = [];
  resumingOn: Host | undefined;
  failed = false;

  scores: Scores = [];
  notes: Note[] = [];
  readonly promotionNotes: Note[] = [];
  readonly discovery: ('never' | 'exclusive' | undefined)[] = [];
  follows: Tie[] = [];
  followers: Tie[] = [];

  deciding = false;
  decided = false;
  target: Host | undefined;
  /** The score that `target` had when it was chosen. */
  targetScore = 0;
  /** Unset until something settles it. */
  nextRole: Role | undefined;
  /** Why it goes where it goes, or nowhere, and why it has its role. */
  verdict: string | undefined;
  roleVerdict: string | undefined;

  constructor(
    readonly resource: Resource,
    readonly parent: Unit | undefined,
    readonly meta: Attributes,
    readonly instance: number | undefined,
    unique: boolean,
  ) {
    this.top = parent?.top ?? this;
    this.key = unique && instance !== undefined ? `${resource.id}:${instance}` : resource.id;
  }

  get kind(): Resource['kind'] {
    return this.resource.kind;
  }
}

export const RANK: Readonly<Record<Role, number>> = { Stopped: 1, Started: 2, Unpromoted: 3, Promoted: 4 };

function highest(roles: readonly (Role | undefined)[]): Role | undefined {
  return roles.reduce((best, role) => (role && (!best || RANK[role] > RANK[best]) ? role : best), undefined);
}

export function currentRole(unit: Unit): Role {
  return highest(unit.leaves.flatMap((leaf) => leaf.activities.map(({ role }) => role))) ?? 'Stopped';
}

export function nextRole(unit: Unit): Role | undefined {
  return highest(unit.leaves.map((leaf) => leaf.nextRole));
}

/** Where it runs. What does not wait for fencing counts as running on a sound node first. */
export function currentHost(unit: Unit): Host | undefined {
  const sound = unit.requires === 'fencing' ? undefined : unit.activeOn.find(isSound);
  return sound ?? unit.activeOn[0];
}

export function isSound(host: Host): boolean {
  return host.online && !host.unclean;
}

/** The one node to which all of it that runs has been sent. */
export function targetOf(unit: Unit): Host | undefined {
  const target = unit.leaves.find((leaf) => leaf.target)?.target;
  return unit.leaves.every((leaf) => !leaf.target || leaf.target === target) ? target : undefined;
}

export function scoreOn(scores: Scores, host: Host): number {
  return scores[host.index] ?? -INFINITY;
}

export function canTake(scores: Scores, host: Host): boolean {
  return !host.unusable && scoreOn(scores, host) >= 0;
}

/** Whether two nodes count as the same place for a colocation. */
export function samePlace(a: Host, b: Host, attribute: string | undefined): boolean {
  if (attribute === undefined || a === b) return a === b;
  return valueOf(a.attributes, attribute)?.toLowerCase() === valueOf(b.attributes, attribute)?.toLowerCase();
}

/** Adds to the score of this unit alone. */
export function addScore(unit: Unit, host: Host, score: number, why: string): void {
  unit.scores[host.index] = addScores(unit.scores[host.index] ?? 0, score);
  if (score !== 0) unit.notes.push({ host, score, why });
}

/** Adds to the score of a unit and of all that is in it. */
export function spreadScore(unit: Unit, host: Host, score: number, why: string): void {
  addScore(unit, host, score, why);
  for (const child of unit.children) spreadScore(child, host, score, why);
}

export function banEverywhere(world: World, unit: Unit, why: string): void {
  for (const host of world.hosts) spreadScore(unit, host, -INFINITY, why);
}

export function setTarget(leaf: Unit, host: Host | undefined, verdict: string): void {
  if (leaf.target) leaf.target.load--;
  if (host) host.load++;
  else leaf.nextRole = 'Stopped';
  leaf.target = host;
  leaf.targetScore = host ? scoreOn(leaf.scores, host) : 0;
  leaf.verdict = verdict;
  leaf.decided = true;
}

export function canFence(world: World, host: Host): boolean {
  const { stonithEnabled, noQuorumPolicy } = world.properties;
  return stonithEnabled && world.armed && (world.state.quorate || noQuorumPolicy === 'ignore' || host.online);
}
