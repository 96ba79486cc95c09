/**
 * Applies the nodes' reports to the resources: where each is active, where it was probed, and how it failed.
 */
import type { ResourceState } from '../public/resource-state.js';
import { INFINITY, NO_ATTRIBUTES, type ResourceRole } from '../public/resources.js';
import { digestOf, parametersOf, withoutInstance } from './definitions.js';
import { planRecovery } from './failures.js';
import { addInstance, buildResource, callSite, instanceLimit } from './resources.js';
import {
  addScoreRecursively,
  banEverywhere,
  isOnlineAndClean,
  type SchedulerNode,
  type SchedulerResource,
  type WorkingSet,
} from './working-set.js';

export function applyStatus(workingSet: WorkingSet): void {
  const byKey = new Map(
    workingSet.topLevel.flatMap((top) => top.primitives).map((primitive) => [primitive.key, primitive]),
  );
  for (const nodeState of workingSet.state.nodes) {
    const node = workingSet.nodes.find(({ name }) => name === nodeState.name);
    // Without fencing, a node that has gone is taken to run nothing.
    const gone =
      (nodeState.presence === 'offline' && !nodeState.leftRunning) ||
      (nodeState.presence === 'lost' && !workingSet.properties.stonithEnabled);
    if (!node || gone) continue;
    for (const record of nodeState.resources) {
      const known = byKey.get(record.id);
      const primitive = known?.anonymous
        ? instanceFor(workingSet, known, node)
        : (known ?? orphanFor(workingSet, record, node));
      if (!primitive) continue;
      if (!known) byKey.set(record.id, primitive);
      attach(workingSet, primitive, node, record);
    }
  }
  for (const top of workingSet.topLevel)
    for (const primitive of top.primitives) applyActivePolicies(workingSet, primitive);
}

/** Instances of an anonymous clone have no names, so each node's copy gets the first that is free. */
function instanceFor(
  workingSet: WorkingSet,
  like: SchedulerResource,
  node: SchedulerNode,
): SchedulerResource | undefined {
  const clone = like.top;
  const memberOf = (instance: SchedulerResource | undefined): SchedulerResource | undefined =>
    instance && like.peers[instance.instance ?? 0];
  const here = clone.children.filter(({ activeOn }) => activeOn.includes(node)).map(memberOf);
  const free = memberOf(clone.children.find(({ activeOn }) => activeOn.length === 0));
  const primitive = here.length > 0 ? here.find((member) => member?.activeOn.length === 0) : free;
  // If it need not wait for fencing, the copy on a lost node must not hold up an instance that others could run.
  const abandoned =
    like.requires !== 'fencing' &&
    !isOnlineAndClean(node) &&
    instanceLimit(workingSet, clone) !== workingSet.nodes.length;
  return primitive && !abandoned ? primitive : memberOf(addInstance(workingSet, clone));
}

function orphanFor(
  workingSet: WorkingSet,
  record: ResourceState,
  node: SchedulerNode,
): SchedulerResource | undefined {
  const { id, agent } = record;
  if (activeRole(record) === 'Stopped' && !record.pending) {
    if (node.online)
      workingSet.stale.push({ kind: 'forget-resource', resource: id, node, reason: 'it has been deleted' });
    return undefined;
  }
  const orphaned = workingSet.byId.get(withoutInstance(id))?.kind === 'clone';
  const previous = workingSet.byId.get(id);
  const orphan = buildResource(workingSet, {
    kind: 'primitive',
    id,
    agent: agent ?? { class: 'unknown', type: id },
    parameters: NO_ATTRIBUTES,
    meta: NO_ATTRIBUTES,
    operations: [],
  });
  // Constraints keep their meaning if the id has passed to a group or a clone.
  if (previous) workingSet.byId.set(id, previous);
  orphan.orphaned = true;
  if (!workingSet.properties.stopOrphanResources)
    orphan.unmanaged ??= 'it has been deleted, and stop-orphan-resources is false';
  banEverywhere(
    workingSet,
    orphan,
    orphaned ? 'its clone no longer has this instance' : 'it has been deleted',
  );
  workingSet.topLevel.push(orphan);
  return orphan;
}

/** A pending start or promote counts as done, because it may already have taken effect. */
function activeRole({ role, pending }: Pick<ResourceState, 'role' | 'pending'>): ResourceRole {
  if (pending === 'promote') return 'Promoted';
  return pending === 'start' && role === 'Stopped' ? 'Started' : role;
}

function attach(
  workingSet: WorkingSet,
  primitive: SchedulerResource,
  node: SchedulerNode,
  record: ResourceState,
): void {
  if (!record.unprobed) primitive.probedOn.push(node);
  const redefined = isRedefined(workingSet, primitive, node, record);
  const recovery = planRecovery(workingSet, primitive, node, record, redefined);
  const role = activeRole({ role: recovery.role, pending: record.pending });
  if (role === 'Stopped') {
    if (record.resuming && !node.unusable) resumeOn(primitive, node);
    return;
  }
  const plain = primitive.promotable ? 'Unpromoted' : 'Started';
  primitive.activeCopies.push({
    node,
    record,
    role: role === 'Promoted' ? role : plain,
    mustStop: recovery.mustStop ?? whyRestart(record, redefined),
    mustDemote: recovery.mustDemote ?? (record.pending === 'demote' ? 'it is being demoted' : undefined),
  });
  for (let resource: SchedulerResource | undefined = primitive; resource; resource = resource.parent) {
    if (!resource.activeOn.includes(node)) resource.activeOn.push(node);
  }
}

function resumeOn(primitive: SchedulerResource, node: SchedulerNode): void {
  // An idle instance of an anonymous clone is not the one that ran here, and goes wherever one is missing.
  if (!primitive.anonymous) primitive.resumingOn = node;
}

function isRedefined(
  workingSet: WorkingSet,
  primitive: SchedulerResource,
  node: SchedulerNode,
  record: ResourceState,
): boolean {
  const matters = record.role !== 'Stopped' || record.failures || record.failCounts;
  if (!matters || record.digest === undefined || primitive.orphaned) return false;
  const { primitive: definition, resourcePath } = callSite(workingSet, primitive, node);
  return (
    record.digest !==
    digestOf(definition.agent, parametersOf(resourcePath, node.attributes, workingSet.evaluationTime))
  );
}

function whyRestart(record: ResourceState, redefined: boolean): string | undefined {
  if (record.restart) return 'a restart was asked for';
  if (redefined && record.pending !== 'start') return 'its parameters have changed';
  return record.pending === 'stop' ? 'it is stopping' : undefined;
}

/** The nodes that count when asking whether a resource is active more than once. */
export function countedActiveNodes(primitive: SchedulerResource): SchedulerNode[] {
  return primitive.requires === 'fencing' ? primitive.activeOn : primitive.activeOn.filter(isOnlineAndClean);
}

function applyActivePolicies(workingSet: WorkingSet, primitive: SchedulerResource): void {
  const paused = primitive.activeOn.find((node) => node.maintenance);
  if (paused) primitive.unmanaged ??= `${paused.name} is in maintenance`;
  if (primitive.unmanaged) {
    for (const node of primitive.activeOn) addScoreRecursively(primitive, node, INFINITY, 'it is left alone');
    return;
  }
  for (const node of primitive.activeOn) {
    if (node.state?.presence === 'offline') node.unclean ??= `left while ${primitive.key} was running there`;
  }
  if (primitive.activeOn.length < 2 || countedActiveNodes(primitive).length < 2) return;
  const policy = primitive.meta['multiple-active'];
  const why = `${primitive.key} is active on several nodes, and multiple-active is ${policy}`;
  if (policy === 'stop_only') banEverywhere(workingSet, primitive, why);
  if (policy !== 'block') return;
  const wholeGroup =
    primitive.parent?.kind === 'group' && primitive.parent.meta['multiple-active'] === 'block';
  for (const member of wholeGroup ? primitive.parent.primitives : [primitive]) {
    member.unmanaged = why;
    member.blocked = true;
  }
}
