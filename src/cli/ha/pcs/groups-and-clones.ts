/** Groups and clones. */
import {
  addClone,
  addGroupMembers,
  CLONE_KINDS,
  groupsOf,
  removeClone,
  removeGroupMembers,
  type CloneKind,
} from '../../../cluster/configuration/groups-and-clones.js';
import { findById } from '../../../cluster/configuration/lookup.js';
import { withChanges } from '../../../cluster/configuration/resources.js';
import type { Attributes, ClusterConfig, Group } from '../../../cluster/public/resources.js';
import { isPair, readPairs, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';
import { waitIfAsked } from './wait.js';

/** Follows `--before` and `--after`. */
export function addToGroup(
  session: PcsSession,
  config: ClusterConfig,
  id: string,
  memberIds: readonly string[],
): ClusterConfig {
  return addGroupMembers(config, id, memberIds, (others) => positionAmong(session, others));
}

function positionAmong(session: PcsSession, members: Group['members']): number {
  const [before, after] = [session.value('--before'), session.value('--after')];
  if (before !== undefined && after !== undefined) throw new WrongUsage('give either --before or --after');
  const neighbour = before ?? after;
  if (neighbour === undefined) return members.length;
  return (
    members.indexOf(findById(members, neighbour, 'other member of the group called')) +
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
  const values: Attributes = withChanges(
    {},
    { ...(kind !== 'clone' && { promotable: 'true' }), ...readPairs(options) },
  );
  return addClone(config, id, kind, chosen, values);
}

async function clone(session: PcsSession, kind: CloneKind): Promise<void> {
  const [first = '', second = '=', ...rest] = session.words;
  // `master` names the new resource first, and the others name it second.
  const swapped = kind === 'master' && !isPair(second) && second !== 'meta';
  const [id, words] = swapped ? [second, [first, ...rest]] : [first, session.words.slice(1)];
  await session.change((config) => cloneResource(config, id, kind, words));
  await waitIfAsked(session, [id]);
}

async function unclone(session: PcsSession): Promise<void> {
  const id = session.word(0);
  await session.change((config) => removeClone(config, id));
  await waitIfAsked(session);
}

async function ungroup(session: PcsSession): Promise<void> {
  const [id = '', ...named] = session.words;
  await session.change((config) => removeGroupMembers(config, id, named));
  await waitIfAsked(session);
}

export async function listGroups(session: PcsSession): Promise<void> {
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

export const GROUP_AND_CLONE_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'resource group add',
    usage: 'GROUP ID... [--before ID | --after ID] [--wait[=N]]',
    summary: 'put resources in a group, which is created if need be',
    words: [2],
    async run(session) {
      await session.change((config) => addToGroup(session, config, session.word(0), session.words.slice(1)));
      await waitIfAsked(session, [session.word(0)]);
    },
  },
  { name: 'resource group remove|delete', ...UNGROUP },
  { name: 'resource ungroup', ...UNGROUP },
  { name: 'resource group list', summary: 'list the groups and their members', run: listGroups },
  ...CLONE_KINDS.map((kind): PcsCommand => ({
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
