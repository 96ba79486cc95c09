/** The rules that keep a group of haresources where it is when its line is edited. */
import { isAddressAgent } from '../public/floating-address.js';
import type { ClusterState, ResourceState } from '../public/resource-state.js';
import type { ClusterConfig, Group, Primitive } from '../public/resources.js';
import type { GroupMove } from './protocol.js';

const STICKINESS = 'resource-stickiness';

/** The ids of the resources that run on an online node, or were stopped there only to start again. */
export function placedResources({ nodes }: ClusterState): Set<string> {
  const isPlaced = ({ role, resuming }: ResourceState): boolean => role !== 'Stopped' || resuming === true;
  const online = nodes.filter(({ presence }) => presence === 'online');
  return new Set(online.flatMap(({ resources }) => resources.filter(isPlaced).map(({ id }) => id)));
}

/**
 * A group whose line has gained members before those that run. Until they have started, a member that runs has the
 * group's stickiness, and the new addresses come last, so that nothing is restarted for them.
 */
export function withNewMembersJoining(group: Group, placed: ReadonlySet<string>): Group {
  const { members } = group;
  const lastPlaced = members.findLastIndex(({ id }) => placed.has(id));
  const joining = members.filter(({ id }, index) => index < lastPlaced && !placed.has(id));
  if (joining.length === 0) return group;
  const anchor = members.find(({ id }) => placed.has(id));
  const stickiness = members[0]?.meta.values[STICKINESS] ?? '0';
  const withStickiness = (member: Primitive): Primitive => ({
    ...member,
    meta: {
      ...member.meta,
      values: { ...member.meta.values, [STICKINESS]: member === anchor ? stickiness : '0' },
    },
  });
  const addresses = new Set(joining.filter(({ agent }) => isAddressAgent(agent)));
  const reordered = [...members.filter((member) => !addresses.has(member)), ...addresses];
  return { ...group, members: reordered.map(withStickiness) };
}

/** A group is named after its first member, so an edit may rename it. Gives the moves that follow a renamed group. */
export function renamedMoves(
  moves: readonly GroupMove[],
  before: ClusterConfig,
  after: ClusterConfig,
): GroupMove[] {
  const groupsOf = ({ resources }: ClusterConfig): Group[] => resources.filter((top) => top.kind === 'group');
  return moves.flatMap((move) => {
    const former = groupsOf(before).find(({ id }) => id === move.group);
    if (!former || groupsOf(after).some(({ id }) => id === former.id)) return [];
    const ids = new Set(former.members.map(({ id }) => id));
    const successor = groupsOf(after).find(({ members }) => members.some(({ id }) => ids.has(id)));
    return successor ? [{ ...move, group: successor.id }] : [];
  });
}
