/** Spreads the instances of a clone over the nodes, leaving as many as possible where they are. */
import { INFINITY } from '../../model/resources.js';
import { worstNote } from './explain.js';
import { compareInstances } from './instances.js';
import { favourPromotable, promote } from './promotion.js';
import { follow, hasInfluence, lead } from './ties.js';
import { copiesPerHost, instanceLimit } from './units.js';
import { heed } from './wishes.js';
import { currentHost, scoreOn, setTarget, spreadScore, type Host, type Unit, type World } from './world.js';

type Assign = (unit: Unit, preferred?: Host) => void;

export function assignClone(world: World, clone: Unit, assign: Assign): void {
  if (clone.promotable) favourPromotable(world, clone);
  for (const tie of clone.follows) assign(tie.primary);
  for (const tie of clone.followers) if (hasInfluence(tie)) heed(world, clone, tie, true);
  clone.children.sort((a, b) => compareInstances(world, a, b));
  new Spread(world, clone, assign).run();
  if (clone.anonymous) undoShuffles(clone.children.filter(isInterchangeable));
  if (clone.promotable) promote(world, clone);
}

function isInterchangeable({ leaves }: Unit): boolean {
  return leaves.every(
    (leaf) => !leaf.surplus && !leaf.unmanaged && !leaf.failed && leaf.activeOn.length <= 1,
  );
}

/** A node that is to have an instance keeps the one that it has. Trading places gains nothing, and might never end. */
function undoShuffles(instances: readonly Unit[]): void {
  for (const resident of instances) {
    const [host] = resident.activeOn;
    if (!host || firstTarget(resident) === host) continue;
    const arrival = instances.find((other) => firstTarget(other) === host && other.activeOn[0] !== host);
    arrival?.leaves.forEach((leaf, at) => {
      const twin = resident.leaves[at] ?? leaf;
      const [own, other] = [outcomeOf(leaf), outcomeOf(twin)];
      Object.assign(leaf, other);
      Object.assign(twin, own);
    });
  }
}

function outcomeOf({ target, targetScore, nextRole, verdict, scores, notes }: Unit): Partial<Unit> {
  return { target, targetScore, nextRole, verdict, scores, notes };
}

class Spread {
  private readonly limit: number;
  private readonly usable: number;
  private readonly taken: Host[] = [];

  constructor(
    private readonly world: World,
    private readonly clone: Unit,
    private readonly assign: Assign,
  ) {
    this.limit = instanceLimit(world, clone);
    this.usable = world.hosts.filter(
      (host) => !host.unusable && clone.scores[host.index] !== undefined,
    ).length;
  }

  run(): void {
    const { children } = this.clone;
    for (const instance of children) this.inheritTies(instance);
    const fairShare = Math.max(Math.floor(this.limit / Math.max(this.usable, 1)), 1);
    for (const instance of children) {
      const host = currentHost(instance);
      if (!host || host.unusable || instance.failed || this.taken.length >= this.limit) continue;
      if (this.countOn(host) < fairShare && scoreOn(instance.scores, host) >= 0)
        this.tryToKeep(instance, host);
    }
    for (const instance of children.filter(({ decided }) => !decided)) {
      this.closeFullHosts(instance);
      this.assign(instance);
      const host = firstTarget(instance);
      if (host) this.taken.push(host);
    }
  }

  /** With an instance for every node, mere preferences have nothing to choose between. */
  private inheritTies(instance: Unit): void {
    const choosy = this.limit < this.usable;
    for (const tie of this.clone.follows) {
      if (choosy || tie.score < 0 || tie.score >= INFINITY) follow(instance, tie);
    }
    for (const tie of this.clone.followers) {
      if ((choosy || tie.score < 0) && hasInfluence(tie, instance)) lead(instance, tie);
    }
  }

  /** If it would rather be elsewhere, it waits until all that want to stay have their places. */
  private tryToKeep(instance: Unit, host: Host): void {
    this.closeFullHosts(instance);
    const saved = [...new Set([instance, ...instance.leaves])].map((unit) => ({
      unit,
      before: { scores: [...unit.scores], notes: [...unit.notes], nextRole: unit.nextRole, decided: false },
    }));
    this.assign(instance, host);
    const chosen = firstTarget(instance);
    if (chosen === host) this.taken.push(host);
    if (!chosen || chosen === host) return;
    for (const leaf of instance.leaves) setTarget(leaf, undefined, '');
    for (const { unit, before } of saved) Object.assign(unit, before);
  }

  private closeFullHosts(instance: Unit): void {
    const { world, clone } = this;
    for (const host of world.hosts) {
      if (instance.scores[host.index] === undefined) continue;
      const ban = (why: string): void => spreadScore(instance, host, -INFINITY, why);
      const shared = scoreOn(clone.scores, host);
      if (instance.surplus || this.taken.length >= this.limit) ban(`clone-max is ${this.limit}`);
      else if (host.unusable) ban(`${host.name} ${host.unusable}`);
      else if (shared < 0) ban(worstNote(clone, host)?.why ?? `the score of ${clone.key}`);
      else if (this.countOn(host) >= copiesPerHost(clone)) ban('it has an instance already');
    }
  }

  private countOn(host: Host): number {
    return this.taken.filter((other) => other === host).length;
  }
}

function firstTarget(instance: Unit): Host | undefined {
  return instance.leaves.find((leaf) => leaf.target)?.target;
}
