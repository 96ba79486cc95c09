/** Edits that put resources into groups and clones, and take them out again. */
import { findResourcePath } from '../placement/definitions.js';
import {
  allResources,
  NO_ATTRIBUTES,
  type Attributes,
  type ClusterConfig,
  type Group,
} from '../public/resources.js';
import { dropReferences, redirectConstraints } from './constraints.js';
import { CommandRefused } from './errors.js';
import { findById, isFenceDevice, newId, primitiveIn, resourceIn, resourcePathIn } from './lookup.js';
import { replaceResource } from './resources.js';

export const CLONE_KINDS = ['clone', 'promotable', 'master'] as const;

export type CloneKind = (typeof CLONE_KINDS)[number];

export function groupsOf(config: ClusterConfig): Group[] {
  return allResources(config.resources).filter((resource) => resource.kind === 'group');
}

/** Creates the group if need be. `position` says where among the other members the new ones go. */
export function addGroupMembers(
  config: ClusterConfig,
  id: string,
  memberIds: readonly string[],
  position: (others: Group['members']) => number,
): ClusterConfig {
  const existing = findResourcePath(config.resources, id)?.at(-1);
  if (existing && existing.kind !== 'group') throw new CommandRefused(`${id} is not a group`);
  const joining = [...new Set(memberIds)].map((member) => primitiveIn(config, member));
  const cloned = memberIds.find((member) => resourcePathIn(config, member).at(-2)?.kind === 'clone');
  if (cloned !== undefined) throw new CommandRefused(`${cloned} is cloned, and cannot join a group`);
  const staying = existing?.members.filter((member) => !joining.includes(member)) ?? [];
  const members = staying.toSpliced(position(staying), 0, ...joining);
  const group: Group = {
    ...(existing ?? { kind: 'group', id: newId(config, id), parameters: NO_ATTRIBUTES, meta: NO_ATTRIBUTES }),
    members,
  };
  const without = joining
    .filter((member) => !existing?.members.includes(member))
    .reduce((last, member) => replaceResource(last, member.id, undefined), config);
  return dropReferences(
    config,
    existing ? replaceResource(without, id, group) : { ...without, resources: [...without.resources, group] },
  );
}

/** Wraps a resource in a clone with these meta attributes. Its constraints then name the clone. */
export function addClone(
  config: ClusterConfig,
  id: string,
  kind: CloneKind,
  chosen: string | undefined,
  values: Attributes,
): ClusterConfig {
  const resourcePath = resourcePathIn(config, id);
  const child = resourceIn(config, id);
  if (child.kind === 'clone' || resourcePath[0]?.kind === 'clone')
    throw new CommandRefused(`${id} is a clone already`);
  if (kind !== 'clone' && isFenceDevice(child)) throw new CommandRefused('a fence device cannot be promoted');
  const cloneId = newId(config, chosen, `${id}-${kind === 'master' ? kind : 'clone'}`);
  const without = replaceResource(config, id, undefined);
  const clone = { kind: 'clone', id: cloneId, parameters: NO_ATTRIBUTES, meta: { values }, child } as const;
  return dropReferences(
    config,
    redirectConstraints({ ...without, resources: [...without.resources, clone] }, id, cloneId),
  );
}

export function removeClone(config: ClusterConfig, id: string): ClusterConfig {
  const [top] = resourcePathIn(config, id);
  if (top?.kind !== 'clone') throw new CommandRefused(`${id} is not a clone`);
  return dropReferences(config, {
    ...config,
    resources: [...config.resources.filter((one) => one !== top), top.child],
  });
}

/** With no member named, all of them leave. */
export function removeGroupMembers(
  config: ClusterConfig,
  id: string,
  named: readonly string[],
): ClusterConfig {
  const group = findById(groupsOf(config), id, 'group');
  const leaving =
    named.length > 0
      ? [...new Set(named)].map((one) => findById(group.members, one, `member of ${id} called`))
      : group.members;
  if (resourcePathIn(config, id).length > 1 && leaving.length === group.members.length) {
    if (leaving.length > 1)
      throw new CommandRefused(`${id} is cloned, and a clone holds only one resource; unclone it first`);
    return dropReferences(config, replaceResource(config, id, leaving[0]));
  }
  const without = leaving.reduce((last, member) => replaceResource(last, member.id, undefined), config);
  return dropReferences(config, { ...without, resources: [...without.resources, ...leaving] });
}
