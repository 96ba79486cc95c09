/** Spreads the instances of a clone over the nodes, leaving as many as possible where they are. */
import { INFINITY } from '../public/resources.js';
import { addDependentScores } from './colocation-scores.js';
import { addAsDependent, addAsPrimary, hasInfluence } from './colocations.js';
import { worstContributions } from './explain.js';
import { instanceOrder } from './instances.js';
import { addPromotionScores, promote } from './promotion.js';
import { instanceLimit, instancesPerNode } from './resources.js';
import {
  addScoreRecursively,
  currentNode,
  scoreOn,
  setTarget,
  type SchedulerNode,
  type SchedulerResource,
  type ScoreContribution,
  type WorkingSet,
} from './working-set.js';

type AssignResource = (resource: SchedulerResource, preferred?: SchedulerNode) => void;

export function assignClone(workingSet: WorkingSet, clone: SchedulerResource, assign: AssignResource): void {
  if (clone.promotable) addPromotionScores(workingSet, clone);
  for (const colocation of clone.asDependent) assign(colocation.primary);
  addDependentScores(workingSet, clone, true);
  clone.children.sort(instanceOrder(workingSet, clone));
  new InstanceAssigner(workingSet, clone, assign).run();
  if (clone.anonymous) undoShuffles(clone.children.filter(isInterchangeable));
  if (clone.promotable) promote(workingSet, clone);
}

function isInterchangeable({ primitives }: SchedulerResource): boolean {
  return primitives.every(
    (primitive) =>
      !primitive.orphaned && !primitive.unmanaged && !primitive.failed && primitive.activeOn.length <= 1,
  );
}

/**
 * If a node runs an instance and is assigned a different one, swap the two assignments. Anonymous instances
 * are identical, so moving them gains nothing and might never end.
 */
function undoShuffles(instances: readonly SchedulerResource[]): void {
  for (const resident of instances) {
    const [node] = resident.activeOn;
    if (!node || firstTarget(resident) === node) continue;
    const arrival = instances.find((other) => firstTarget(other) === node && other.activeOn[0] !== node);
    arrival?.primitives.forEach((primitive, at) => {
      const counterpart = resident.primitives[at] ?? primitive;
      const [own, other] = [outcomeOf(primitive), outcomeOf(counterpart)];
      Object.assign(primitive, other);
      Object.assign(counterpart, own);
    });
  }
}

function outcomeOf({
  target,
  targetScore,
  nextRole,
  placementReason,
  scores,
  contributions,
}: SchedulerResource): Partial<SchedulerResource> {
  return { target, targetScore, nextRole, placementReason, scores, contributions };
}

class InstanceAssigner {
  private readonly limit: number;
  private readonly usable: number;
  private readonly limitOnNode: number;
  private readonly worst: readonly (ScoreContribution | undefined)[];
  private taken = 0;
  /** By `SchedulerNode.index`. */
  private readonly takenOn: number[] = [];

  constructor(
    private readonly workingSet: WorkingSet,
    private readonly clone: SchedulerResource,
    private readonly assign: AssignResource,
  ) {
    this.limit = instanceLimit(workingSet, clone);
    this.limitOnNode = instancesPerNode(clone);
    this.worst = worstContributions(clone);
    this.usable = workingSet.nodes.filter(
      (node) => !node.unusable && clone.scores[node.index] !== undefined,
    ).length;
  }

  run(): void {
    const { children } = this.clone;
    for (const instance of children) this.inheritColocations(instance);
    const fairShare = Math.max(Math.floor(this.limit / Math.max(this.usable, 1)), 1);
    for (const instance of children) {
      const node = currentNode(instance);
      if (!node || node.unusable || instance.failed || this.taken >= this.limit) continue;
      if (this.countOn(node) < fairShare && scoreOn(instance.scores, node) >= 0)
        this.tryToKeep(instance, node);
    }
    for (const instance of children.filter(({ decided }) => !decided)) {
      this.banFullNodes(instance);
      this.assign(instance);
      const node = firstTarget(instance);
      if (node) this.take(node);
    }
  }

  /**
   * If every node gets an instance anyway, optional positive colocations cannot change the result and are
   * skipped.
   */
  private inheritColocations(instance: SchedulerResource): void {
    const hasChoice = this.limit < this.usable;
    const { asDependent, asPrimary } = this.clone;
    addAsDependent(
      instance,
      asDependent.filter(({ score }) => hasChoice || score < 0 || score >= INFINITY),
    );
    addAsPrimary(
      instance,
      asPrimary.filter((one) => (hasChoice || one.score < 0) && hasInfluence(one, instance)),
    );
  }

  /**
   * Assigns an instance to its current node. If another node scores better, the assignment is undone, and
   * repeated after all instances that stay have been assigned.
   */
  private tryToKeep(instance: SchedulerResource, node: SchedulerNode): void {
    this.banFullNodes(instance);
    const saved = [...new Set([instance, ...instance.primitives])].map((resource) => ({
      resource,
      before: {
        scores: [...resource.scores],
        contributions: [...resource.contributions],
        nextRole: resource.nextRole,
        decided: false,
      },
    }));
    this.assign(instance, node);
    const chosen = firstTarget(instance);
    if (chosen === node) this.take(node);
    if (!chosen || chosen === node) return;
    for (const primitive of instance.primitives) setTarget(primitive, undefined, '');
    for (const { resource, before } of saved) Object.assign(resource, before);
  }

  private banFullNodes(instance: SchedulerResource): void {
    const { workingSet, clone } = this;
    for (const node of workingSet.nodes) {
      if (instance.scores[node.index] === undefined) continue;
      const ban = (why: string): void => addScoreRecursively(instance, node, -INFINITY, why);
      const shared = scoreOn(clone.scores, node);
      if (instance.orphaned || this.taken >= this.limit) ban(`clone-max is ${this.limit}`);
      else if (node.unusable) ban(`${node.name} ${node.unusable}`);
      else if (shared < 0) ban(this.worst[node.index]?.why ?? `the score of ${clone.key}`);
      else if (this.countOn(node) >= this.limitOnNode) ban('it has an instance already');
    }
  }

  private countOn(node: SchedulerNode): number {
    return this.takenOn[node.index] ?? 0;
  }

  private take(node: SchedulerNode): void {
    this.taken++;
    this.takenOn[node.index] = this.countOn(node) + 1;
  }
}

function firstTarget(instance: SchedulerResource): SchedulerNode | undefined {
  return instance.primitives.find((primitive) => primitive.target)?.target;
}
