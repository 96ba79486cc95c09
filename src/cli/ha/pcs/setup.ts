/** `cluster setup`, which writes ha.cf and a fresh key. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { newAuthkeys, newHaCf, type SetupNode } from '../../../cluster/configuration/setup.js';
import { parseCount } from '../../../cluster/placement/values.js';
import { parseAuthkeys } from '../../../config/heartbeat/authkeys.js';
import { parseHaCf } from '../../../config/heartbeat/ha-cf.js';
import { isNodeName } from '../../../heartbeat/public/ha-files.js';
import { isPublished } from '../../../heartbeat/public/published-keys.js';
import { writeAtomically } from '../../../linux/files.js';
import { isPair, readPairs, readValue, splitClauses, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';

const SECTIONS = ['transport', 'link', 'compression', 'crypto', 'totem', 'quorum'];
const IN_SETTINGS = 'wait-for-all and the tie-breaker are set in the [cluster] section of ballast.conf';
const IGNORED_FLAGS: Readonly<Record<string, string>> = {
  '--start': 'copy the files, and start "ballast ha run" on every node',
  '--enable': 'enable "ballast ha run" on every node with the init system',
  '--wait': 'nothing is started',
  '--wait_for_all': IN_SETTINGS,
};

/** `NAME addr=A addr=B` in pcs 0.11, and `NAME,ALTERNATE` in 0.9. */
function readMembers(words: readonly string[]): SetupNode[] {
  const members: { name: string; addresses: string[] }[] = [];
  for (const word of words) {
    const [name = '', ...alternates] = word.split(',');
    if (!isPair(word))
      members.push({
        name: name.toLowerCase(),
        addresses: alternates.length > 0 ? [name, ...alternates] : [],
      });
    else if (!members.at(-1)?.addresses.push(readPairs([word], ['addr']).addr ?? ''))
      throw new WrongUsage('addr= follows the name of a node');
  }
  if (members.length === 0) throw new WrongUsage('name the nodes');
  return members.map(({ name, addresses }) => ({
    name,
    addresses: addresses.length > 0 ? addresses : [name],
  }));
}

/** Refuses to replace a file that has different contents. */
export async function writeClusterFiles(
  session: PcsSession,
  files: ReadonlyMap<string, Buffer>,
): Promise<void> {
  const targets = [...files].map(([name, bytes]) => ({ name, bytes, path: join(session.configDir, name) }));
  for (const { path, bytes } of targets) {
    if (existsSync(path) && !readFileSync(path).equals(bytes))
      session.refuseUnlessForced(`${path} exists already`);
  }
  for (const { name, path, bytes } of targets)
    await writeAtomically(path, bytes, name === 'authkeys' ? 0o600 : 0o644);
  session.print(targets.map(({ path }) => `Wrote ${path}`));
}

/** Names the worse fault of a key file that is in the way, as "exists already" would suggest keeping it. */
function refusePublishedKey(session: PcsSession): void {
  const path = join(session.configDir, 'authkeys');
  if (session.force || !existsSync(path)) return;
  const keys = parseAuthkeys(readFileSync(path), path).value?.keys.values() ?? [];
  if ([...keys].some(isPublished))
    throw new CommandRefused(
      `${path} exists already, and has a published key; --force replaces it with a fresh one`,
    );
}

async function setup(session: PcsSession): Promise<void> {
  const clauses = splitClauses(session.words, SECTIONS);
  const name = session.value('--name') ?? clauses.lead.shift() ?? '';
  if (!isNodeName(name))
    throw new WrongUsage('the name of the cluster has only letters, digits, ".", "-" and "_"');
  const members = readMembers(clauses.lead);
  const { token = session.value('--token'), ...tuning } = readPairs(clauses.all('totem'));
  const deadtimeMs = readValue('token', token, 'milliseconds', parseCount);
  const ignored = SECTIONS.filter((one) =>
    one === 'totem' ? Object.keys(tuning).length > 0 : clauses.has(one),
  );
  for (const one of ignored)
    session.warn(
      `the ${one} options have no effect: ${one === 'quorum' ? IN_SETTINGS : 'there is no corosync; edit ha.cf'}`,
    );
  if (session.has('--transport'))
    session.warn('--transport has no effect: the nodes use unicast UDP, unless you edit ha.cf');
  for (const [flag, why] of Object.entries(IGNORED_FLAGS))
    if (session.has(flag)) session.warn(`${flag} has no effect: ${why}`);
  const interfaces = session.value('--interface')?.split(',') ?? [];
  const haCf = await newHaCf({ name, members, interfaces, deadtimeMs });
  session.accept(parseHaCf(haCf, join(session.configDir, 'ha.cf')));
  refusePublishedKey(session);
  await writeClusterFiles(
    session,
    new Map(Object.entries({ 'ha.cf': Buffer.from(haCf), authkeys: Buffer.from(newAuthkeys()) })),
  );
  session.print([
    `Copy both to every node, start "ballast ha run" on each, and then: ballast ha property set cluster-name=${name}`,
  ]);
}

export const SETUP_COMMAND: PcsCommand = {
  name: 'cluster setup',
  usage: 'NAME (NODE [addr=ADDRESS]...)... [totem token=MS] [--interface NAME[,NAME]]',
  summary: 'write ha.cf and a fresh key on this machine; pcs 0.9 says --name NAME NODE[,ADDRESS]...',
  words: [1],
  flags: ['--name', '--token', '--transport', '--local', ...Object.keys(IGNORED_FLAGS)],
  run: setup,
};
