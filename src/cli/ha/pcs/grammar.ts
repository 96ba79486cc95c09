/** The table of pcs commands, and the search for the one that a command line names. */
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { didYouMean } from '../../../util/diagnostic.js';
import { excerpt } from '../../../util/text.js';
import { AGENT_COMMANDS } from './agents.js';
import { ALERT_COMMANDS } from './alerts.js';
import type { CommandLine } from './arguments.js';
import { CIB_COMMANDS } from './cib.js';
import { COLOCATION_AND_ORDER_COMMANDS } from './colocations-and-orders.js';
import { CONFIG_COMMANDS } from './config.js';
import { CONSTRAINT_LISTS } from './constraint-lists.js';
import { CREATE_COMMANDS } from './create.js';
import { DEFAULTS_COMMANDS } from './defaults.js';
import { FAILURE_COMMANDS } from './failures.js';
import { FENCING_COMMANDS } from './fencing.js';
import { GROUP_AND_CLONE_COMMANDS } from './groups-and-clones.js';
import { LOCATION_COMMANDS } from './locations.js';
import { MEMBERSHIP_COMMANDS } from './membership.js';
import { MOVE_COMMANDS } from './move.js';
import { NODE_COMMANDS } from './nodes.js';
import { OPERATION_COMMANDS } from './operations.js';
import { PROPERTY_COMMANDS } from './properties.js';
import { RESOURCE_CONTROL_COMMANDS } from './resource-control.js';
import { CONNECTION_FLAGS, type PcsCommand } from './session.js';
import { SETUP_COMMAND } from './setup.js';
import { STATUS_COMMANDS } from './status.js';

export const COMMANDS: readonly PcsCommand[] = [
  ...STATUS_COMMANDS,
  ...CREATE_COMMANDS,
  ...RESOURCE_CONTROL_COMMANDS,
  ...MOVE_COMMANDS,
  ...FAILURE_COMMANDS,
  ...GROUP_AND_CLONE_COMMANDS,
  ...OPERATION_COMMANDS,
  ...DEFAULTS_COMMANDS,
  ...AGENT_COMMANDS,
  ...FENCING_COMMANDS,
  ...LOCATION_COMMANDS,
  ...COLOCATION_AND_ORDER_COMMANDS,
  ...CONSTRAINT_LISTS,
  ...PROPERTY_COMMANDS,
  SETUP_COMMAND,
  ...MEMBERSHIP_COMMANDS,
  ...CIB_COMMANDS,
  ...NODE_COMMANDS,
  ...ALERT_COMMANDS,
  ...CONFIG_COMMANDS,
];

const NO_PCSD = 'there is no pcsd: nodes trust each other through authkeys, which "cluster setup" writes';

/** What pcs has and we do not, and what to do instead. */
const REFUSED: readonly (readonly [string, string])[] = [
  ['resource bundle', 'bundles are not supported'],
  ['resource|node utilization', 'utilization is not supported'],
  ['resource relocate', 'relocate is not supported; use "resource move"'],
  ['resource relations', 'relations is not supported; use "constraint ref"'],
  ['constraint ticket', 'tickets are not supported'],
  ['|status booth', 'booth and its tickets are not supported'],
  ['acl', 'ACLs are not supported; access is by the permissions of the state folder'],
  ['tag', 'tags are not supported'],
  ['dr', 'disaster recovery sites are not supported'],
  [
    'cluster node add-remote|remove-remote|delete-remote|add-guest|remove-guest|delete-guest',
    'remote and guest nodes are not supported',
  ],
  ['cluster remote-node', 'remote and guest nodes are not supported'],
  [
    'cluster start|stop|kill|enable|disable|destroy',
    'the daemon is "ballast ha run": start, stop or enable it on each node with the init system',
  ],
  ['cluster edit|cib-upgrade', 'use "cluster cib FILE", edit the file, and "cluster cib-push FILE"'],
  ['cluster|status corosync', 'there is no corosync; see ha.cf and "ballast ha cl_status"'],
  ['cluster sync|reload|link|config|authkey|uidgid|report', 'there is no corosync; edit ha.cf on every node'],
  ['|status qdevice', 'qdevice is not supported; a pair can use an etcd lease as its tie-breaker'],
  ['quorum', 'quorum follows from the nodes in ha.cf, and from the [cluster] section of ballast.conf'],
  ['stonith sbd', 'SBD is not supported; use "watchdog" in ha.cf and the property stonith-watchdog-timeout'],
  ['stonith history', 'no fencing history is kept; see the log and "status"'],
  ['stonith update-scsi-devices', 'unfencing is not supported'],
  ['config checkpoint|export|import-cman', 'this is not supported; use "config backup" or "cluster cib"'],
  ['host|pcsd|client', NO_PCSD],
  ['cluster|status auth|pcsd|pcsd-status', NO_PCSD],
];

const COMMON_FLAGS = ['-f', '--force', '--config-dir', ...CONNECTION_FLAGS];

/** Every sequence of words that a name stands for, the usual one first. */
export function spellings(name: string): string[][] {
  return name
    .split(' ')
    .reduce<string[][]>(
      (found, part) =>
        found.flatMap((path) => part.split('|').map((word) => (word ? [...path, word] : path))),
      [[]],
    );
}

export function startsWith(words: readonly string[], path: readonly string[]): boolean {
  return path.every((word, at) => words[at] === word);
}

export interface CommandMatch {
  readonly command: PcsCommand;
  readonly path: readonly string[];
}

/** The longest name wins, and among equals the command that the number of words suits. */
export function findCommand(words: readonly string[]): CommandMatch {
  const all = COMMANDS.flatMap((command) => spellings(command.name).map((path) => ({ command, path })));
  const fitting = all
    .filter(({ path }) => startsWith(words, path))
    .sort((a, b) => b.path.length - a.path.length);
  const length = fitting[0]?.path.length ?? 0;
  for (const [name, why] of REFUSED) {
    const path = spellings(name).find((one) => one.length > length && startsWith(words, one));
    if (path) throw new CommandRefused(`${path.join(' ')}: ${why}`);
  }
  const best = fitting.filter(({ path }) => path.length === length);
  const next = words[length];
  // After "resource", a word is a misspelt command rather than an argument of "resource status".
  const misspelt = length === 1 && next !== undefined && !next.includes('=') && words[0] !== 'property';
  const suits = ({ command }: CommandMatch): boolean =>
    next === undefined ? !command.words?.[0] : !!command.words;
  const branches = all.some(({ path }) => path.length > length && startsWith(path, words.slice(0, length)));
  const found = misspelt ? undefined : (best.find(suits) ?? (branches ? undefined : best[0]));
  if (found) return found;
  const depth = words.findIndex(
    (_word, at) => !all.some(({ path }) => path.length > at && startsWith(path, words.slice(0, at + 1))),
  );
  const known = depth < 0 ? words : words.slice(0, depth);
  const choices = [
    ...new Set(
      all.filter(({ path }) => startsWith(path, known)).flatMap(({ path }) => path[known.length] ?? []),
    ),
  ];
  if (depth < 0) throw new CommandRefused(`"${words.join(' ')}" is followed by one of ${choices.join(', ')}`);
  const hint = didYouMean(words[depth] ?? '', choices) || `; there are ${choices.join(', ')}`;
  throw new CommandRefused(`unknown command "${excerpt(words.slice(0, depth + 1).join(' '))}"${hint}`);
}

export function checkFlags({ usage = '', flags: more = [] }: PcsCommand, { flags }: CommandLine): void {
  const known = [...COMMON_FLAGS, ...more, ...(usage.match(/--[a-z-]+/g) ?? [])];
  const unknown = [...flags.keys()].find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new CommandRefused(`this command has no flag ${excerpt(unknown)}${didYouMean(unknown, known)}`);
}
