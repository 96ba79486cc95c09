/** `stonith level`, `stonith fence` and `stonith confirm`. */
import { createInterface } from 'node:readline';
import { levelLines } from '../../../cluster/configuration/config-text.js';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import {
  addFencingLevel,
  removeFencingLevels,
  verifyLevels,
  type FencingTarget,
} from '../../../cluster/configuration/fencing-levels.js';
import { nodeIn } from '../../../cluster/configuration/lookup.js';
import { parseCount } from '../../../cluster/placement/values.js';
import { readValue, splitClauses, splitPair } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';

function readTarget(word: string): FencingTarget {
  if (word.startsWith('regexp%')) return { pattern: word.slice('regexp%'.length) };
  if (!word.startsWith('attrib%')) return { node: word.replace(/^(node)?%/, '') };
  const [attribute, value] = splitPair(word.slice('attrib%'.length));
  if (value === undefined) throw new CommandRefused('a target by attribute is written attrib%NAME=VALUE');
  return { attribute, value };
}

function readIndex(word: string | undefined): number | undefined {
  return readValue('level', word, 'a number from 1 to 9', parseCount);
}

/** pcs 0.9 separates devices with commas, and 0.11 with blanks. */
function readDevices(words: readonly string[]): string[] {
  return words.flatMap((word) => word.split(','));
}

function addLevel(session: PcsSession): Promise<void> {
  const index = readIndex(session.word(0)) ?? 0;
  const given = readTarget(session.word(1));
  const devices = readDevices(session.words.slice(2));
  return session.change((config) =>
    addFencingLevel(
      config,
      index,
      'node' in given && !session.force ? { node: nodeIn(config, given.node) } : given,
      devices,
    ),
  );
}

/** Without the keywords of pcs 0.11, a first word that names no device is the target. */
function removeLevels(
  session: PcsSession,
  index: number | undefined,
  words: readonly string[],
): Promise<void> {
  const clauses = splitClauses(words, ['target', 'stonith']);
  return session.change((config) => {
    const known = config.fencingLevels.flatMap((level) => level.devices);
    const [first, ...rest] = clauses.lead;
    const bareDevices = readDevices(clauses.lead).every((id) => known.includes(id));
    const target = clauses.all('target')[0] ?? (bareDevices ? undefined : first);
    const devices = readDevices([...(bareDevices ? clauses.lead : rest), ...clauses.all('stonith')]);
    return removeFencingLevels(config, {
      index,
      target: target === undefined ? undefined : readTarget(target),
      devices,
    });
  });
}

async function fence(session: PcsSession): Promise<void> {
  const manager = await session.live();
  const node = nodeIn(await session.config(), session.word(0));
  await manager.fence(node, session.has('--off') ? 'off' : undefined);
  session.print([`Node: ${node} fenced`]);
}

async function confirm(session: PcsSession): Promise<void> {
  const manager = await session.live();
  const node = nodeIn(await session.config(), session.word(0));
  const risk = `if ${node} is still running, its resources will run twice`;
  if (!session.force && !(await agrees(`Confirm only a node that is powered off: ${risk}. Go on? [y/N] `))) {
    throw new CommandRefused(`not confirmed, because ${risk} (--force confirms without asking)`);
  }
  await manager.confirmFenced(node);
  session.print([`Node: ${node} confirmed fenced`]);
}

async function agrees(question: string): Promise<boolean> {
  process.stderr.write(question);
  for await (const answer of createInterface({ input: process.stdin }))
    return /^y(es)?$/i.test(answer.trim());
  return false;
}

const LEVEL_FILTER = '[target TARGET] [stonith DEVICE...]';

export const FENCING_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'stonith level config|show|',
    summary: 'list the fencing levels',
    run: async (session) => session.print(levelLines(await session.config())),
  },
  {
    name: 'stonith level add',
    usage: 'LEVEL NODE|regexp%PATTERN|attrib%NAME=VALUE DEVICE...',
    summary: 'add a level: all its devices must succeed, or the next level is tried',
    words: [3],
    run: addLevel,
  },
  {
    name: 'stonith level remove|delete',
    usage: `LEVEL ${LEVEL_FILTER}`,
    summary: 'remove a level',
    words: [1],
    run: (session) => removeLevels(session, readIndex(session.word(0)), session.words.slice(1)),
  },
  {
    name: 'stonith level clear',
    usage: LEVEL_FILTER,
    summary: 'remove all levels that match',
    words: [0],
    run: (session) => removeLevels(session, undefined, session.words),
  },
  {
    name: 'stonith level verify',
    summary: 'check that the levels name known nodes and devices',
    run: async (session) => verifyLevels(await session.config()),
  },
  { name: 'stonith fence', usage: 'NODE [--off]', summary: 'fence a node now', words: [1, 1], run: fence },
  {
    name: 'stonith confirm',
    usage: 'NODE',
    summary: 'vouch that a lost node is off, so that its resources are recovered',
    words: [1, 1],
    run: confirm,
  },
];
