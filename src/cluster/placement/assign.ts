/** Assigns a node to every primitive. The primary of a colocation is assigned before its dependents. */
import { INFINITY } from '../public/resources.js';
import { applyColocationWithFallback, rankNodes } from './apply-colocation.js';
import { assignClone } from './clones.js';
import { addDependentScores } from './colocation-scores.js';
import { addAsDependent, addAsPrimary } from './colocations.js';
import { explainChoice, explainNowhere } from './explain.js';
import {
  banEverywhere,
  canRunOn,
  currentNode,
  currentRole,
  scoreOn,
  setTarget,
  type SchedulerNode,
  type SchedulerResource,
  type WorkingSet,
} from './working-set.js';

/** `preferred` is chosen if no other node has a higher score. */
export function assign(workingSet: WorkingSet, resource: SchedulerResource, preferred?: SchedulerNode): void {
  if (resource.kind === 'primitive' && resource.parent && !resource.parent.deciding)
    assign(workingSet, resource.parent, preferred);
  // If colocations form a loop, stop on reaching a resource that is already being assigned.
  if (resource.decided || resource.deciding) return;
  resource.deciding = true;
  if (resource.kind === 'primitive') assignPrimitive(workingSet, resource, preferred);
  else if (resource.kind === 'group') assignGroup(workingSet, resource, preferred);
  else assignClone(workingSet, resource, (other, node) => assign(workingSet, other, node));
  resource.deciding = false;
  resource.decided = true;
}

/** The group's colocations pass to its members: the first becomes the dependent, and the last the primary. */
function assignGroup(
  workingSet: WorkingSet,
  group: SchedulerResource,
  preferred: SchedulerNode | undefined,
): void {
  const last = group.children.at(-1);
  if (!last) return;
  // An unmanaged member stays where it is, so the members after it need the mandatory colocations themselves.
  const loose = group.children.findIndex((member) => member.unmanaged);
  const mandatory = group.asDependent.filter(({ score }) => score >= INFINITY);
  group.children.forEach((member, at) => {
    if (at === 0) addAsDependent(member, group.asDependent);
    else if (loose >= 0 && at > loose) addAsDependent(member, mandatory);
  });
  addAsPrimary(last, group.asPrimary);
  // Paths lead on from the last member, so they have changed.
  if (group.asPrimary.length > 0) workingSet.pathCounts.clear();
  group.asDependent = [];
  group.asPrimary = [];
  for (const member of group.children) assign(workingSet, member, preferred);
}

function assignPrimitive(
  workingSet: WorkingSet,
  primitive: SchedulerResource,
  preferred: SchedulerNode | undefined,
): void {
  for (const colocation of primitive.asDependent) {
    assign(workingSet, colocation.primary);
    applyColocationWithFallback(workingSet, primitive, colocation);
  }
  addDependentScores(workingSet, primitive, false);
  const disabled = primitive.nextRole === 'Stopped' && !primitive.decided;
  if (disabled) banEverywhere(workingSet, primitive, 'it is disabled');
  if (workingSet.properties.stonithEnabled && !workingSet.fencingAvailable) {
    primitive.unmanaged ??= 'fencing is enabled and there is no fence device';
  }
  if (primitive.unmanaged) {
    setTarget(primitive, currentNode(primitive), primitive.unmanaged);
    primitive.nextRole = currentRole(primitive);
  } else if (workingSet.properties.stopAllResources)
    setTarget(primitive, undefined, 'stop-all-resources is set');
  else if (disabled) setTarget(primitive, undefined, 'it is disabled (target-role is Stopped)');
  else if (!primitive.decided) {
    const node = bestNode(workingSet, primitive, preferred);
    setTarget(
      primitive,
      node,
      node ? explainChoice(workingSet, primitive, node) : explainNowhere(workingSet, primitive),
    );
  }
}

function bestNode(
  workingSet: WorkingSet,
  primitive: SchedulerResource,
  preferred: SchedulerNode | undefined,
): SchedulerNode | undefined {
  const current = currentNode(primitive) ?? primitive.resumingOn;
  const [best] = rankNodes(workingSet, primitive, current);
  if (!best || !canRunOn(primitive.scores, best)) return undefined;
  const top = scoreOn(primitive.scores, best);
  const asGood = (node: SchedulerNode | undefined): boolean =>
    !!node && !node.unusable && scoreOn(primitive.scores, node) === top;
  if (asGood(preferred)) return preferred;
  // A running resource stays on an equally good node, unless no node has a positive score. Then it may move
  // to even out the load.
  const spreads = primitive.parent?.kind === 'clone' && !primitive.anonymous;
  return top > 0 && !spreads && asGood(current) ? current : best;
}
