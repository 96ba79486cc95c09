/** Builds the scheduler's resources from the configuration, with a child for each instance of a clone. */
import { parseBoolean } from '../../util/boolean.js';
import { childrenOf, type Attributes, type Resource } from '../public/resources.js';
import type { CallSite } from './calls.js';
import { isPromotable, isUnique, metaOf, type ResourcePath } from './definitions.js';
import { looseScore, oneOf, parseCount, parseRole } from './values.js';
import { SchedulerResource, type SchedulerNode, type WorkingSet } from './working-set.js';

/** The limit on instances, even if `clone-max` is higher. */
export const MOST_INSTANCES = 1024;

export function buildResources(workingSet: WorkingSet): void {
  for (const definition of workingSet.config.resources)
    workingSet.topLevel.push(buildResource(workingSet, definition));
  workingSet.topLevel.sort((a, b) => b.priority - a.priority);
  for (const { primitives } of workingSet.topLevel) workingSet.primitiveCount += primitives.length;
}

export function buildResource(
  workingSet: WorkingSet,
  definition: Resource,
  parent?: SchedulerResource,
  instance?: number,
): SchedulerResource {
  const meta = metaOf(workingSet.config, [...resourcePathOf(parent), definition], workingSet.evaluationTime);
  const unique = parent?.top.kind === 'clone' && !parent.top.anonymous;
  const resource = new SchedulerResource(definition, parent, meta, instance, unique);
  const cloned = resource.top.kind === 'clone';
  resource.anonymous = cloned && !isUnique(resource.top.meta);
  resource.promotable = cloned && isPromotable(resource.top.meta);
  resource.priority = looseScore(meta.priority ?? '0');
  resource.unmanaged = whyUnmanaged(workingSet, meta);
  resource.requires = requirement(workingSet, definition, meta);
  const wanted = parseRole(meta['target-role']);
  if (wanted === 'Stopped' || (wanted === 'Unpromoted' && resource.promotable)) resource.nextRole = wanted;
  if (workingSet.properties.symmetricCluster) resource.scores = workingSet.nodes.map(() => 0);
  workingSet.byId.set(definition.id, cloned ? resource.top : resource);

  if (definition.kind === 'primitive') {
    for (let above: SchedulerResource | undefined = resource; above; above = above.parent)
      above.primitives.push(resource);
  } else if (definition.kind === 'group') {
    resource.children = definition.members.map((member) =>
      buildResource(workingSet, member, resource, instance),
    );
  } else {
    while (resource.children.length < instanceLimit(workingSet, resource)) addInstance(workingSet, resource);
  }
  return resource;
}

export function addInstance(workingSet: WorkingSet, clone: SchedulerResource): SchedulerResource {
  const number = clone.children.length;
  const instance = buildResource(
    workingSet,
    childrenOf(clone.definition)[0] ?? clone.definition,
    clone,
    number,
  );
  if (number >= instanceLimit(workingSet, clone))
    for (const resource of [instance, ...instance.primitives]) resource.orphaned = true;
  clone.children.push(instance);
  if (clone.anonymous && number > 0) {
    instance.primitives.forEach((primitive, at) => {
      primitive.peers = clone.primitives[at]?.peers ?? [];
      primitive.peers.push(primitive);
    });
  }
  return instance;
}

export function instanceLimit(workingSet: WorkingSet, clone: SchedulerResource): number {
  return Math.min(
    parseCount(clone.meta['clone-max']) ?? Math.max(workingSet.nodes.length, 1),
    MOST_INSTANCES,
  );
}

/** How many copies of a resource fit on one node. */
export function instancesPerNode(resource: SchedulerResource): number {
  const most = resource.kind === 'clone' ? (parseCount(resource.meta['clone-node-max']) ?? 1) : 1;
  return resource.anonymous ? Math.min(most, 1) : most;
}

export function isInterleaved(resource: SchedulerResource): boolean {
  return resource.kind === 'clone' && parseBoolean(resource.meta.interleave) === true;
}

export function resourcePathOf(resource: SchedulerResource | undefined): ResourcePath {
  return resource ? [...resourcePathOf(resource.parent), resource.definition] : [];
}

export function callSite(
  { config, evaluationTime }: WorkingSet,
  primitive: SchedulerResource,
  node: SchedulerNode,
): CallSite {
  const { key, definition } = primitive;
  if (definition.kind !== 'primitive') throw new Error(`${key} has no agent`);
  return {
    config,
    evaluationTime,
    key,
    primitive: definition,
    resourcePath: resourcePathOf(primitive),
    node: node.attributes,
  };
}

function whyUnmanaged({ properties }: WorkingSet, meta: Attributes): string | undefined {
  if (properties.maintenanceMode) return 'the cluster is in maintenance mode';
  if (parseBoolean(meta.maintenance)) return 'it is in maintenance';
  return parseBoolean(meta['is-managed']) === false ? 'it is unmanaged' : undefined;
}

function requirement(
  { properties }: WorkingSet,
  definition: Resource,
  meta: Attributes,
): SchedulerResource['requires'] {
  const stated = oneOf(meta.requires, ['nothing', 'quorum', 'fencing']);
  const device = definition.kind === 'primitive' && definition.agent.class === 'stonith';
  return stated ?? (properties.stonithEnabled && !device ? 'fencing' : 'quorum');
}
