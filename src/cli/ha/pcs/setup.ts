/** `cluster setup`, which writes ha.cf and a fresh key. */
import { randomBytes } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { existsSync, readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import ipaddr from 'ipaddr.js';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { parseCount } from '../../../cluster/placement/values.js';
import { isLinkName } from '../../../cluster/public/floating-address.js';
import { parseHaCf } from '../../../config/heartbeat/ha-cf.js';
import { isNodeName } from '../../../heartbeat/public/ha-files.js';
import { writeAtomically } from '../../../linux/files.js';
import { excerpt } from '../../../util/text.js';
import { isPair, readPairs, readValue, splitClauses, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';

const DEADTIME_MS = 3000;
const BEATS_IN_DEADTIME = 6;
const SECTIONS = ['transport', 'link', 'compression', 'crypto', 'totem', 'quorum'];
const IN_SETTINGS = 'wait-for-all and the tie-breaker are set in the [cluster] section of ballast.conf';
const IGNORED_FLAGS: Readonly<Record<string, string>> = {
  '--start': 'copy the files, and start "ballast ha run" on every node',
  '--enable': 'enable "ballast ha run" on every node with the init system',
  '--wait': 'nothing is started',
  '--wait_for_all': IN_SETTINGS,
};

interface SetupNode {
  readonly name: string;
  /** One for each link. */
  readonly addresses: string[];
}

/** `NAME addr=A addr=B` in pcs 0.11, and `NAME,ALTERNATE` in 0.9. */
function readMembers(words: readonly string[]): SetupNode[] {
  const members: SetupNode[] = [];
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
  for (const [at, { name, addresses }] of members.entries()) {
    if (addresses.length === 0) addresses.push(name);
    const wrong = isNodeName(name)
      ? addresses.find((address) => !isNodeName(address) && !ipaddr.isValid(address))
      : name;
    if (wrong !== undefined)
      throw new CommandRefused(`"${excerpt(wrong)}" is neither a host name nor an address`);
    if (members.findIndex((other) => other.name === name) !== at)
      throw new CommandRefused(`${name} is named twice`);
    if (addresses.length !== members[0]?.addresses.length)
      throw new CommandRefused('every node needs the same number of addresses');
  }
  return members;
}

/** The interface of this machine whose network has one of the addresses. */
async function interfaceFor(hosts: readonly string[]): Promise<string> {
  const resolved = await Promise.all(
    hosts.map((host) =>
      lookup(host).then(
        ({ address }) => ipaddr.parse(address),
        () => undefined,
      ),
    ),
  );
  const reaches = (cidr: string): boolean => {
    const network = ipaddr.parseCIDR(cidr);
    return resolved.some((address) => address?.kind() === network[0].kind() && address.match(network));
  };
  // A host's own name often resolves to loopback, which is right only if all do.
  const found = Object.entries(networkInterfaces())
    .filter(([name]) => name !== 'lo' || resolved.every((address) => address?.range() === 'loopback'))
    .find(([, addresses = []]) => addresses.some(({ cidr }) => cidr && reaches(cidr)));
  if (!found)
    throw new CommandRefused(
      `no interface here is on a network with ${hosts.join(' or ')}; give addr= for each node, or --interface NAME`,
    );
  return found[0].replace(/:.*/, '');
}

async function linkLines(session: PcsSession, members: readonly SetupNode[]): Promise<string[]> {
  const chosen = session.value('--interface')?.split(',') ?? [];
  const lines: string[] = [];
  for (const link of members[0]?.addresses.keys() ?? []) {
    const hosts = members.map(({ addresses }) => addresses[link] ?? '');
    const device = chosen[link] ?? (await interfaceFor(hosts));
    if (!isLinkName(device)) throw new CommandRefused(`"${excerpt(device)}" is not the name of an interface`);
    lines.push(...hosts.map((host) => `ucast ${device} ${host}`));
  }
  return lines;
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

async function setup(session: PcsSession): Promise<void> {
  const clauses = splitClauses(session.words, SECTIONS);
  const name = session.value('--name') ?? clauses.lead.shift() ?? '';
  if (!isNodeName(name))
    throw new WrongUsage('the name of the cluster has only letters, digits, ".", "-" and "_"');
  const members = readMembers(clauses.lead);
  const { token = session.value('--token'), ...tuning } = readPairs(clauses.all('totem'));
  const deadtimeMs = readValue('token', token, 'milliseconds', parseCount) ?? DEADTIME_MS;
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
  const lines = [
    `# The cluster ${name}. This file and authkeys are the same on every node.`,
    'crm on',
    `node ${members.map((member) => member.name).join(' ')}`,
    ...(await linkLines(session, members)),
    `keepalive ${Math.floor(deadtimeMs / BEATS_IN_DEADTIME)}ms`,
    `deadtime ${deadtimeMs}ms`,
  ];
  const haCf = `${lines.join('\n')}\n`;
  session.accept(parseHaCf(haCf, join(session.configDir, 'ha.cf')));
  const authkeys = `auth 1\n1 sha256 ${randomBytes(32).toString('hex')}\n`;
  await writeClusterFiles(
    session,
    new Map(Object.entries({ 'ha.cf': Buffer.from(haCf), authkeys: Buffer.from(authkeys) })),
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
