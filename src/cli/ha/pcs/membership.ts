/** `cluster node add`, `remove` and `clear`. */
import { setTimeout as delay } from 'node:timers/promises';
import { CommandRefused, notFound } from '../../../cluster/configuration/errors.js';
import { hasConstraintsOn, withoutConstraintsOn } from '../../../cluster/configuration/nodes.js';
import type { ClusterSnapshot, EditedNodes } from '../../../cluster/public/resource-manager.js';
import { isPair, readPairs, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';

const POLL_MS = 100;
/** How long the nodes get to agree, once the node that is removed is no longer online. */
const AGREEMENT_MS = 15_000;
const IGNORED_FLAGS = ['--start', '--enable', '--wait'];

/** `NAME addr=A addr=B` in pcs 0.11, and `NAME,ALTERNATE` in 0.9. */
function readNode({ words }: PcsSession): { node: string; addresses: string[] } {
  const [first = '', ...pairs] = words;
  if (isPair(first) || !pairs.every(isPair))
    throw new WrongUsage('name one node; nodes change one at a time');
  const [name = '', ...alternates] = first.split(',');
  const given = pairs.map((pair) => readPairs([pair], ['addr']).addr ?? '');
  return {
    node: name.toLowerCase(),
    addresses: [...(alternates.length > 0 ? [name, ...alternates] : []), ...given],
  };
}

function presenceIn({ state }: ClusterSnapshot, node: string): string | undefined {
  return state.nodes.find(({ name }) => name === node)?.presence;
}

function report(session: PcsSession, { edited, missed }: EditedNodes): void {
  session.print([`Updated ha.cf on ${edited.join(', ')}`]);
  for (const name of missed) session.warn(`${name} is not running, or is too old; edit its ha.cf by hand`);
}

async function add(session: PcsSession): Promise<void> {
  const { node, addresses } = readNode(session);
  for (const flag of IGNORED_FLAGS)
    if (session.has(flag)) session.warn(`${flag} has no effect: start "ballast ha run" on ${node} yourself`);
  report(session, await (await session.live()).editNodes({ node, remove: false, addresses }));
  if (presenceIn(await session.snapshot(), node) !== 'online')
    session.print([
      `Copy ha.cf, authkeys and the service files to ${node}, and start "ballast ha run" there`,
    ]);
}

async function remove(session: PcsSession): Promise<void> {
  const { node, addresses } = readNode(session);
  const manager = await session.live();
  const before = await manager.snapshot();
  const names = before.config.nodes.map(({ name }) => name);
  if (!names.includes(node) && !hasConstraintsOn(before.config, node)) throw notFound('node', node, names);
  report(session, await manager.editNodes({ node, remove: true, addresses }));
  const after = await awaitRemoval(session, node);
  if (presenceIn(after, node) !== undefined) {
    const causes = after.notices.filter((notice) => notice.split(/[ ,;"]/).includes(node));
    for (const cause of causes) session.warn(cause);
    throw new Error(`${node} is not removed yet`);
  }
  if (after.source === 'commands') await session.change((config) => withoutConstraintsOn(config, node));
  session.print([`Removed ${node}`]);
}

/** A node that runs first hands its resources over, which takes as long as its agents do. */
async function awaitRemoval(session: PcsSession, node: string): Promise<ClusterSnapshot> {
  const startedAt = performance.now();
  for (let runningAt = startedAt; ; await delay(POLL_MS)) {
    const snapshot = await session.snapshot();
    const now = performance.now();
    const state = snapshot.state.nodes.find(({ name }) => name === node);
    if (state?.shuttingDown) runningAt = now;
    if (!state || now - runningAt > AGREEMENT_MS || now - startedAt > session.waitMs) return snapshot;
  }
}

async function clear(session: PcsSession): Promise<void> {
  const node = session.word(0).toLowerCase();
  await session.change((config) => {
    if (config.nodes.some(({ name }) => name === node) && session.file === undefined)
      throw new CommandRefused(`${node} is still a node of the cluster; use "cluster node remove"`);
    return withoutConstraintsOn(config, node);
  });
}

export const MEMBERSHIP_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'cluster node add',
    usage: 'NODE [addr=ADDRESS]...',
    summary: 'put a node in ha.cf on every running node; it counts once it has joined',
    words: [1],
    flags: IGNORED_FLAGS,
    run: add,
  },
  {
    name: 'cluster node remove|delete',
    usage: 'NODE [addr=ADDRESS]... [--wait[=N]]',
    summary: 'stop a node, take it out of ha.cf on every running node, and clear its constraints',
    words: [1],
    run: remove,
  },
  {
    name: 'cluster node clear',
    usage: 'NODE',
    summary: 'remove the constraints and fencing levels of a node that has been removed',
    words: [1, 1],
    run: clear,
  },
];
