/** Groups and clones. */
import { findResourcePath } from '../../../cluster/placement/definitions.js';
import {
  allResources,
  NO_SETTINGS,
  type Attributes,
  type ClusterConfig,
  type Group,
} from '../../../model/resources.js';
import { honourWait } from './outcome.js';
import type { Command, Session } from './session.js';
import {
  dropReferences,
  isDevice,
  resourcePathIn,
  newId,
  primitiveIn,
  redirectConstraints,
  replaceResource,
  resourceIn,
} from './tree.js';
import { isPair, merged, Misuse, pick, readPairs, Refusal } from './words.js';

export const CLONE_KINDS = ['clone', 'promotable', 'master'] as const;
type CloneKind = (typeof CLONE_KINDS)[number];

function groupsOf(config: ClusterConfig): Group[] {
  return allResources(config.resources).filter((resource) => resource.kind === 'group');
}

/** Creates the group if need be, and heeds `--before` and `--after`. */
export function addToGroup(
  session: Session,
  config: ClusterConfig,
  id: string,
  memberIds: readonly string[],
): ClusterConfig {
  const existing = findResourcePath(config.resources, id)?.at(-1);
  if (existing && existing.kind !== 'group') throw new Refusal(`${id} is not a group`);
  const joining = [...new Set(memberIds)].map((member) => primitiveIn(config, member));
  const cloned = memberIds.find((member) => resourcePathIn(config, member).at(-2)?.kind === 'clone');
  if (cloned !== undefined) throw new Refusal(`${cloned} is cloned, and cannot join a group`);
  const staying = existing?.members.filter((member) => !joining.includes(member)) ?? [];
  const members = staying.toSpliced(positionAmong(session, staying), 0, ...joining);
  const group: Group = {
    ...(existing ?? { kind: 'group', id: newId(config, id), parameters: NO_SETTINGS, meta: NO_SETTINGS }),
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

function positionAmong(session: Session, members: Group['members']): number {
  const [before, after] = [session.value('--before'), session.value('--after')];
  if (before !== undefined && after !== undefined) throw new Misuse('give either --before or --after');
  const neighbour = before ?? after;
  if (neighbour === undefined) return members.length;
  return (
    members.indexOf(pick(members, neighbour, 'other member of the group called')) +
    Number(after !== undefined)
  );
}

/** `words` are perhaps the id of the clone, and then its options. */
export function cloneResource(
  config: ClusterConfig,
  id: string,
  kind: CloneKind,
  words: readonly string[],
): ClusterConfig {
  const options = words.filter((word) => word !== 'meta');
  const chosen = isPair(options[0] ?? '=') ? undefined : options.shift();
  const values: Attributes = merged(
    {},
    { ...(kind !== 'clone' && { promotable: 'true' }), ...readPairs(options) },
  );
  const resourcePath = resourcePathIn(config, id);
  const child = resourceIn(config, id);
  if (child.kind === 'clone' || resourcePath[0]?.kind === 'clone')
    throw new Refusal(`${id} is a clone already`);
  if (kind !== 'clone' && isDevice(child)) throw new Refusal('a fence device cannot be promoted');
  const cloneId = newId(config, chosen, `${id}-${kind === 'master' ? kind : 'clone'}`);
  const without = replaceResource(config, id, undefined);
  const clone = { kind: 'clone', id: cloneId, parameters: NO_SETTINGS, meta: { values }, child } as const;
  return dropReferences(
    config,
    redirectConstraints({ ...without, resources: [...without.resources, clone] }, id, cloneId),
  );
}

async function clone(session: Session, kind: CloneKind): Promise<void> {
  const [first = '', second = '=', ...rest] = session.words;
  // `master` names the new resource first, and the others name it second.
  const swapped = kind === 'master' && !isPair(second) && second !== 'meta';
  const [id, words] = swapped ? [second, [first, ...rest]] : [first, session.words.slice(1)];
  await session.change((config) => cloneResource(config, id, kind, words));
  await honourWait(session, [id]);
}

async function unclone(session: Session): Promise<void> {
  const id = session.word(0);
  await session.change((config) => {
    const [top] = resourcePathIn(config, id);
    if (top?.kind !== 'clone') throw new Refusal(`${id} is not a clone`);
    return dropReferences(config, {
      ...config,
      resources: [...config.resources.filter((one) => one !== top), top.child],
    });
  });
  await honourWait(session);
}

async function ungroup(session: Session): Promise<void> {
  const [id = '', ...named] = session.words;
  await session.change((config) => {
    const group = pick(groupsOf(config), id, 'group');
    const leaving =
      named.length > 0
        ? [...new Set(named)].map((one) => pick(group.members, one, `member of ${id} called`))
        : group.members;
    if (resourcePathIn(config, id).length > 1 && leaving.length === group.members.length) {
      if (leaving.length > 1)
        throw new Refusal(`${id} is cloned, and a clone holds only one resource; unclone it first`);
      return dropReferences(config, replaceResource(config, id, leaving[0]));
    }
    const without = leaving.reduce((last, member) => replaceResource(last, member.id, undefined), config);
    return dropReferences(config, { ...without, resources: [...without.resources, ...leaving] });
  });
  await honourWait(session);
}

export async function listGroups(session: Session): Promise<void> {
  session.print(
    groupsOf(await session.config()).map(
      ({ id, members }) => `${id}: ${members.map((one) => one.id).join(' ')}`,
    ),
  );
}

const UNGROUP = {
  usage: 'GROUP [ID]... [--wait[=N]]',
  summary: 'take members, or all of them, out of a group',
  words: [1],
  run: ungroup,
} as const;

export const LAYOUT_COMMANDS: readonly Command[] = [
  {
    name: 'resource group add',
    usage: 'GROUP ID... [--before ID | --after ID] [--wait[=N]]',
    summary: 'put resources in a group, which is created if need be',
    words: [2],
    async run(session) {
      await session.change((config) => addToGroup(session, config, session.word(0), session.words.slice(1)));
      await honourWait(session, [session.word(0)]);
    },
  },
  { name: 'resource group remove|delete', ...UNGROUP },
  { name: 'resource ungroup', ...UNGROUP },
  { name: 'resource group list', summary: 'list the groups and their members', run: listGroups },
  ...CLONE_KINDS.map((kind): Command => ({
    name: `resource ${kind}`,
    usage: `${kind === 'master' ? '[CLONE_ID] ID' : 'ID [CLONE_ID]'} [NAME=VALUE]... [--wait[=N]]`,
    summary: `run a resource or a group on several nodes${kind === 'clone' ? '' : ', and promote some of its instances'}`,
    words: [1],
    run: (session) => clone(session, kind),
  })),
  {
    name: 'resource unclone',
    usage: 'ID [--wait[=N]]',
    summary: 'undo a clone',
    words: [1, 1],
    run: unclone,
  },
];
