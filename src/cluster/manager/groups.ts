import type { Holding } from '../../model/membership.js';
import type { ClusterState } from '../../model/resource-state.js';
import type { ClusterConfig, Resource } from '../../model/resources.js';
import { includes, latestPins, ownersOf, sideOf } from './leanings.js';
import type { Pin, Report } from './protocol.js';

/** Which of the lines of haresources run on a node, in Heartbeat's terms. */
export function holdingOf(config: ClusterConfig, state: ClusterState, node: string): Holding {
  const holds = (side: 'local' | 'foreign'): boolean => {
    const groups = groupsOn(config, node, side);
    return groups.length > 0 && groups.every((group) => ownersOf(group, state).includes(node));
  };
  if (holds('local')) return holds('foreign') ? 'all' : 'local';
  return holds('foreign') ? 'foreign' : 'none';
}

function groupsOn(config: ClusterConfig, node: string, sides: Holding): Resource[] {
  return config.resources.filter((top) => top.kind === 'group' && includes(sides, sideOf(config, top, node)));
}

/** The pins with which a node gives groups away or takes them. Undefined if there is nobody to give them to. */
export function pinsFor(
  { kind, groups }: { readonly kind: 'standby' | 'takeover'; readonly groups: Holding },
  {
    config,
    state,
    node,
  }: { readonly config: ClusterConfig; readonly state: ClusterState; readonly node: string },
  reports: ReadonlyMap<string, Pick<Report, 'pins'>>,
): Pin[] | undefined {
  const serial = Math.max(0, ...latestPins(reports).map((pin) => pin.serial)) + 1;
  const chosen = groupsOn(config, node, groups);
  if (kind === 'takeover') return chosen.map(({ id }) => ({ group: id, node, serial }));
  const others = state.nodes.filter(
    (other) => other.name !== node && other.presence === 'online' && !other.shuttingDown,
  );
  const [first] = others;
  if (!first) return undefined;
  return chosen
    .filter((group) => ownersOf(group, state).includes(node))
    .map((group) => {
      const taker = others.find(({ name }) => sideOf(config, group, name) === 'local') ?? first;
      return { group: group.id, node: taker.name, serial };
    });
}
