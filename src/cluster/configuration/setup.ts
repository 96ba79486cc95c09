/** The ha.cf and authkeys of a new cluster. */
import { randomBytes } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { isNodeName } from '../../heartbeat/public/ha-files.js';
import { excerpt } from '../../util/text.js';
import { isLinkName } from '../public/floating-address.js';
import { CommandRefused } from './errors.js';

const DEADTIME_MS = 3000;
const BEATS_IN_DEADTIME = 6;

export interface SetupNode {
  readonly name: string;
  /** One for each link. */
  readonly addresses: readonly string[];
}

export interface NewCluster {
  readonly name: string;
  readonly members: readonly SetupNode[];
  /** One for each link. Where none is given, it is found from the addresses. */
  readonly interfaces: readonly string[];
  readonly deadtimeMs: number | undefined;
}

export async function newHaCf({
  name,
  members,
  interfaces,
  deadtimeMs = DEADTIME_MS,
}: NewCluster): Promise<string> {
  checkMembers(members);
  const lines = [
    `# The cluster ${name}. This file and authkeys are the same on every node.`,
    'crm on',
    `node ${members.map((member) => member.name).join(' ')}`,
    ...(await linkLines(members, interfaces)),
    `keepalive ${Math.floor(deadtimeMs / BEATS_IN_DEADTIME)}ms`,
    `deadtime ${deadtimeMs}ms`,
  ];
  return `${lines.join('\n')}\n`;
}

export function newAuthkeys(): string {
  return `auth 1\n1 sha256 ${randomBytes(32).toString('hex')}\n`;
}

function checkMembers(members: readonly SetupNode[]): void {
  for (const [at, { name, addresses }] of members.entries()) {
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

async function linkLines(members: readonly SetupNode[], chosen: readonly string[]): Promise<string[]> {
  const lines: string[] = [];
  for (const link of members[0]?.addresses.keys() ?? []) {
    const hosts = members.map(({ addresses }) => addresses[link] ?? '');
    const device = chosen[link] ?? (await interfaceFor(hosts));
    if (!isLinkName(device)) throw new CommandRefused(`"${excerpt(device)}" is not the name of an interface`);
    lines.push(...hosts.map((host) => `ucast ${device} ${host}`));
  }
  return lines;
}
