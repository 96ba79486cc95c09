/** Attaches what the nodes report to the units: where each is active, where it was probed, how it failed. */
import type { ResourceState } from '../../model/resource-state.js';
import { INFINITY, NO_SETTINGS, type Role } from '../../model/resources.js';
import { digestOf, parametersOf, withoutInstance } from './definitions.js';
import { judgeFailures } from './failures.js';
import { addInstance, buildUnit, callSite, instanceLimit } from './units.js';
import { banEverywhere, isSound, spreadScore, type Host, type Unit, type World } from './world.js';

export function observe(world: World): void {
  const byKey = new Map(world.tops.flatMap((top) => top.leaves).map((leaf) => [leaf.key, leaf]));
  for (const node of world.state.nodes) {
    const host = world.hosts.find(({ name }) => name === node.name);
    // Without fencing, a node that has gone is taken to run nothing.
    const gone =
      (node.presence === 'offline' && !node.leftRunning) ||
      (node.presence === 'lost' && !world.properties.stonithEnabled);
    if (!host || gone) continue;
    for (const record of node.resources) {
      const known = byKey.get(record.id);
      const leaf = known?.anonymous
        ? instanceFor(world, known, host)
        : (known ?? orphanFor(world, record, host));
      if (!leaf) continue;
      if (!known) byKey.set(record.id, leaf);
      attach(world, leaf, host, record);
    }
  }
  for (const top of world.tops) for (const leaf of top.leaves) settleActivity(world, leaf);
}

/** Instances of an anonymous clone have no names, so each node's copy gets the first that is free. */
function instanceFor(world: World, like: Unit, host: Host): Unit | undefined {
  const clone = like.top;
  const memberOf = (instance: Unit | undefined): Unit | undefined =>
    instance?.leaves.find(({ key }) => key === like.key);
  const here = clone.children.filter(({ activeOn }) => activeOn.includes(host)).map(memberOf);
  const free = memberOf(clone.children.find(({ activeOn }) => activeOn.length === 0));
  const leaf = here.length > 0 ? here.find((member) => member?.activeOn.length === 0) : free;
  // If it need not wait for fencing, the copy on a lost node must not hold up an instance that others could run.
  const abandoned =
    like.requires !== 'fencing' && !isSound(host) && instanceLimit(world, clone) !== world.hosts.length;
  return leaf && !abandoned ? leaf : memberOf(addInstance(world, clone));
}

function orphanFor(world: World, record: ResourceState, host: Host): Unit | undefined {
  const { id, agent } = record;
  if (activeRole(record) === 'Stopped' && !record.pending) {
    if (host.online)
      world.stale.push({ kind: 'forget-resource', resource: id, host, reason: 'it has been deleted' });
    return undefined;
  }
  const surplus = world.named.get(withoutInstance(id))?.kind === 'clone';
  const named = world.named.get(id);
  const orphan = buildUnit(world, {
    kind: 'primitive',
    id,
    agent: agent ?? { class: 'unknown', type: id },
    parameters: NO_SETTINGS,
    meta: NO_SETTINGS,
    operations: [],
  });
  // Constraints keep their meaning if the id has passed to a group or a clone.
  if (named) world.named.set(id, named);
  orphan.surplus = true;
  if (!world.properties.stopOrphanResources)
    orphan.unmanaged ??= 'it has been deleted, and stop-orphan-resources is false';
  banEverywhere(world, orphan, surplus ? 'its clone no longer has this instance' : 'it has been deleted');
  world.tops.push(orphan);
  return orphan;
}

/** What is starting or being promoted may already have got there. */
function activeRole({ role, pending }: Pick<ResourceState, 'role' | 'pending'>): Role {
  if (pending === 'promote') return 'Promoted';
  return pending === 'start' && role === 'Stopped' ? 'Started' : role;
}

function attach(world: World, leaf: Unit, host: Host, record: ResourceState): void {
  if (!record.unprobed) leaf.probedOn.push(host);
  const redefined = isRedefined(world, leaf, host, record);
  const recovery = judgeFailures(world, leaf, host, record, redefined);
  const role = activeRole({ role: recovery.role, pending: record.pending });
  if (role === 'Stopped') {
    if (record.resuming && !host.unusable) resumeOn(leaf, host);
    return;
  }
  const plain = leaf.promotable ? 'Unpromoted' : 'Started';
  leaf.activities.push({
    host,
    record,
    role: role === 'Promoted' ? role : plain,
    mustStop: recovery.mustStop ?? whyRestart(record, redefined),
    mustDemote: recovery.mustDemote ?? (record.pending === 'demote' ? 'it is being demoted' : undefined),
  });
  for (let unit: Unit | undefined = leaf; unit; unit = unit.parent) {
    if (!unit.activeOn.includes(host)) unit.activeOn.push(host);
  }
}

function resumeOn(leaf: Unit, host: Host): void {
  // An idle instance of an anonymous clone is not the one that ran here, and goes wherever one is missing.
  if (!leaf.anonymous) leaf.resumingOn = host;
}

function isRedefined(world: World, leaf: Unit, host: Host, record: ResourceState): boolean {
  const matters = record.role !== 'Stopped' || record.failures || record.failCounts;
  if (!matters || record.digest === undefined || leaf.surplus) return false;
  const { primitive, lineage } = callSite(world, leaf, host);
  return record.digest !== digestOf(primitive.agent, parametersOf(lineage, host.attributes, world.moment));
}

function whyRestart(record: ResourceState, redefined: boolean): string | undefined {
  if (record.restart) return 'a restart was asked for';
  if (redefined && record.pending !== 'start') return 'its parameters have changed';
  return record.pending === 'stop' ? 'it is stopping' : undefined;
}

/** The nodes that count when asking whether a resource is active more than once. */
export function rivalHosts(leaf: Unit): Host[] {
  return leaf.requires === 'fencing' ? leaf.activeOn : leaf.activeOn.filter(isSound);
}

function settleActivity(world: World, leaf: Unit): void {
  const paused = leaf.activeOn.find((host) => host.maintenance);
  if (paused) leaf.unmanaged ??= `${paused.name} is in maintenance`;
  if (leaf.unmanaged) {
    for (const host of leaf.activeOn) spreadScore(leaf, host, INFINITY, 'it is left alone');
    return;
  }
  for (const host of leaf.activeOn) {
    if (host.state?.presence === 'offline') host.unclean ??= `left while ${leaf.key} was running there`;
  }
  if (leaf.activeOn.length < 2 || rivalHosts(leaf).length < 2) return;
  const policy = leaf.meta['multiple-active'];
  const why = `${leaf.key} is active on several nodes, and multiple-active is ${policy}`;
  if (policy === 'stop_only') banEverywhere(world, leaf, why);
  if (policy !== 'block') return;
  const wholeGroup = leaf.parent?.kind === 'group' && leaf.parent.meta['multiple-active'] === 'block';
  for (const member of wholeGroup ? leaf.parent.leaves : [leaf]) {
    member.unmanaged = why;
    member.stuck = true;
  }
}
