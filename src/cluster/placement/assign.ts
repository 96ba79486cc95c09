/** Chooses a node for every primitive. What a resource is tied to chooses before it. */
import { INFINITY } from '../../model/resources.js';
import { assignClone } from './clones.js';
import { colocateIfBearable, rankHosts } from './colocate.js';
import { explainChoice, explainNowhere } from './explain.js';
import { follow, hasInfluence, lead } from './ties.js';
import { heed } from './wishes.js';
import {
  banEverywhere,
  canTake,
  currentHost,
  currentRole,
  scoreOn,
  setTarget,
  type Host,
  type Unit,
  type World,
} from './world.js';

/** `preferred` wins any tie for the best score. */
export function assign(world: World, unit: Unit, preferred?: Host): void {
  if (unit.kind === 'primitive' && unit.parent && !unit.parent.deciding)
    assign(world, unit.parent, preferred);
  // A loop of colocations is cut where it closes.
  if (unit.decided || unit.deciding) return;
  unit.deciding = true;
  if (unit.kind === 'primitive') assignPrimitive(world, unit, preferred);
  else if (unit.kind === 'group') assignGroup(world, unit, preferred);
  else assignClone(world, unit, (other, host) => assign(world, other, host));
  unit.deciding = false;
  unit.decided = true;
}

/** The first member follows what the group follows, and the last one leads what follows the group. */
function assignGroup(world: World, group: Unit, preferred: Host | undefined): void {
  const last = group.children.at(-1);
  if (!last) return;
  // An unmanaged member stays where it is, so those after it cannot rely on it to obey.
  const loose = group.children.findIndex((member) => member.unmanaged);
  group.children.forEach((member, at) => {
    for (const tie of group.follows) {
      if (at === 0 || (loose >= 0 && at > loose && tie.score >= INFINITY)) follow(member, tie);
    }
  });
  for (const tie of group.followers) lead(last, tie);
  group.follows = [];
  group.followers = [];
  for (const member of group.children) assign(world, member, preferred);
}

function assignPrimitive(world: World, leaf: Unit, preferred: Host | undefined): void {
  for (const tie of leaf.follows) {
    assign(world, tie.primary);
    colocateIfBearable(world, leaf, tie);
  }
  for (const tie of leaf.followers) if (hasInfluence(tie)) heed(world, leaf, tie, false);
  const disabled = leaf.nextRole === 'Stopped' && !leaf.decided;
  if (disabled) banEverywhere(world, leaf, 'it is disabled');
  if (world.properties.stonithEnabled && !world.armed) {
    leaf.unmanaged ??= 'fencing is enabled and there is no fence device';
  }
  if (leaf.unmanaged) {
    setTarget(leaf, currentHost(leaf), leaf.unmanaged);
    leaf.nextRole = currentRole(leaf);
  } else if (world.properties.stopAllResources) setTarget(leaf, undefined, 'stop-all-resources is set');
  else if (disabled) setTarget(leaf, undefined, 'it is disabled (target-role is Stopped)');
  else if (!leaf.decided) {
    const host = bestHost(world, leaf, preferred);
    setTarget(leaf, host, host ? explainChoice(world, leaf, host) : explainNowhere(world, leaf));
  }
}

function bestHost(world: World, leaf: Unit, preferred: Host | undefined): Host | undefined {
  const current = currentHost(leaf) ?? leaf.resumingOn;
  const [best] = rankHosts(world, leaf, current);
  if (!best || !canTake(leaf.scores, best)) return undefined;
  const top = scoreOn(leaf.scores, best);
  const asGood = (host: Host | undefined): boolean =>
    !!host && !host.unusable && scoreOn(leaf.scores, host) === top;
  if (asGood(preferred)) return preferred;
  // Only where nothing speaks for any node is a running resource moved to even out the load.
  const spreads = leaf.parent?.kind === 'clone' && !leaf.anonymous;
  return top > 0 && !spreads && asGood(current) ? current : best;
}
