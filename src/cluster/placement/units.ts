/** Turns configured resources into units, with an instance for each copy of a clone. */
import { childrenOf, type Attributes, type Resource } from '../../model/resources.js';
import type { CallSite } from './calls.js';
import { isPromotable, isUnique, metaOf, type Lineage } from './definitions.js';
import { looseScore, oneOf, parseBoolean, parseCount, parseRole } from './values.js';
import { Unit, type Host, type World } from './world.js';

/** Whatever `clone-max` says. */
export const MOST_INSTANCES = 1024;

export function buildUnits(world: World): void {
  for (const resource of world.config.resources) world.tops.push(buildUnit(world, resource));
  world.tops.sort((a, b) => b.priority - a.priority);
}

export function buildUnit(world: World, resource: Resource, parent?: Unit, instance?: number): Unit {
  const meta = metaOf(world.config, [...lineageOf(parent), resource], world.moment);
  const unique = parent?.top.kind === 'clone' && !parent.top.anonymous;
  const unit = new Unit(resource, parent, meta, instance, unique);
  const cloned = unit.top.kind === 'clone';
  unit.anonymous = cloned && !isUnique(unit.top.meta);
  unit.promotable = cloned && isPromotable(unit.top.meta);
  unit.priority = looseScore(meta.priority ?? '0');
  unit.unmanaged = whyUnmanaged(world, meta);
  unit.requires = requirement(world, resource, meta);
  const wanted = parseRole(meta['target-role']);
  if (wanted === 'Stopped' || (wanted === 'Unpromoted' && unit.promotable)) unit.nextRole = wanted;
  if (world.properties.symmetricCluster) unit.scores = world.hosts.map(() => 0);
  world.named.set(resource.id, cloned ? unit.top : unit);

  if (resource.kind === 'primitive') {
    for (let above: Unit | undefined = unit; above; above = above.parent) above.leaves.push(unit);
  } else if (resource.kind === 'group') {
    unit.children = resource.members.map((member) => buildUnit(world, member, unit, instance));
  } else {
    while (unit.children.length < instanceLimit(world, unit)) addInstance(world, unit);
  }
  return unit;
}

export function addInstance(world: World, clone: Unit): Unit {
  const number = clone.children.length;
  const instance = buildUnit(world, childrenOf(clone.resource)[0] ?? clone.resource, clone, number);
  if (number >= instanceLimit(world, clone))
    for (const unit of [instance, ...instance.leaves]) unit.surplus = true;
  clone.children.push(instance);
  return instance;
}

export function instanceLimit(world: World, clone: Unit): number {
  return Math.min(parseCount(clone.meta['clone-max']) ?? Math.max(world.hosts.length, 1), MOST_INSTANCES);
}

/** How many copies of a resource fit on one node. */
export function copiesPerHost(unit: Unit): number {
  const most = unit.kind === 'clone' ? (parseCount(unit.meta['clone-node-max']) ?? 1) : 1;
  return unit.anonymous ? Math.min(most, 1) : most;
}

export function isInterleaved(unit: Unit): boolean {
  return unit.kind === 'clone' && parseBoolean(unit.meta.interleave) === true;
}

export function lineageOf(unit: Unit | undefined): Lineage {
  return unit ? [...lineageOf(unit.parent), unit.resource] : [];
}

export function callSite({ config, moment }: World, leaf: Unit, host: Host): CallSite {
  const { key, resource: primitive } = leaf;
  if (primitive.kind !== 'primitive') throw new Error(`${key} has no agent`);
  return { config, moment, key, primitive, lineage: lineageOf(leaf), node: host.attributes };
}

function whyUnmanaged({ properties }: World, meta: Attributes): string | undefined {
  if (properties.maintenanceMode) return 'the cluster is in maintenance mode';
  if (parseBoolean(meta.maintenance)) return 'it is in maintenance';
  return parseBoolean(meta['is-managed']) === false ? 'it is unmanaged' : undefined;
}

function requirement({ properties }: World, resource: Resource, meta: Attributes): Unit['requires'] {
  const stated = oneOf(meta.requires, ['nothing', 'quorum', 'fencing']);
  const device = resource.kind === 'primitive' && resource.agent.class === 'stonith';
  return stated ?? (properties.stonithEnabled && !device ? 'fencing' : 'quorum');
}
