/** Enabling, disabling, managing and deleting resources, and their meta attributes. */
import { constraintsOf } from '../../../cluster/configuration/constraints.js';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { activeNodes, resourceIn } from '../../../cluster/configuration/lookup.js';
import {
  deleteResources,
  disableResources,
  enableResources,
  withManaged,
  withMeta,
} from '../../../cluster/configuration/resources.js';
import { withoutInstance } from '../../../cluster/placement/definitions.js';
import { place } from '../../../cluster/placement/place.js';
import type { ClusterSnapshot } from '../../../cluster/public/resource-manager.js';
import { primitivesOf, type ClusterConfig } from '../../../cluster/public/resources.js';
import { describePlacement } from '../../../cluster/status/placement-text.js';
import { readPairs } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';
import { awaitOutcome, waitIfAsked } from './wait.js';

async function enable(session: PcsSession): Promise<void> {
  await session.change((config) => enableResources(config, session.words));
  await waitIfAsked(session, session.words, 'running');
}

/** What would be stopped, demoted or moved besides the resources themselves. */
function otherAffectedResources(
  session: PcsSession,
  { state, now }: ClusterSnapshot,
  config: ClusterConfig,
): string[] {
  const own = primitivesOf(session.words.map((id) => resourceIn(config, id))).map(({ id }) => id);
  const { actions } = place(config, state, now);
  const touched = (...kinds: string[]): string[] =>
    actions.flatMap((action) =>
      'call' in action && kinds.includes(action.kind) ? withoutInstance(action.resource) : [],
    );
  const returning = session.has('--no-strict') ? touched('start', 'promote') : [];
  return [...new Set(touched('stop', 'demote'))].filter((id) => !own.includes(id) && !returning.includes(id));
}

async function disable(session: PcsSession, safely: boolean): Promise<void> {
  if (session.has('--simulate')) {
    const snapshot = await session.snapshot();
    const config = disableResources(snapshot.config, session.words);
    const { state, now } = snapshot;
    return session.print(
      session.has('--brief')
        ? otherAffectedResources(session, snapshot, config)
        : describePlacement(config, state, place(config, state, now)),
    );
  }
  await session.change((before, snapshot) => {
    const config = disableResources(before, session.words);
    const others = safely ? otherAffectedResources(session, snapshot, config) : [];
    if (others.length > 0) session.refuseUnlessForced(`this would also affect ${others.join(', ')}`);
    return config;
  });
  await waitIfAsked(session, session.words, 'stopped');
}

function setManaged(session: PcsSession, managed: boolean): Promise<void> {
  return session.change((config) => withManaged(config, session.words, managed, session.has('--monitor')));
}

/** Stops the resources before deleting them, while their order constraints and parameters still exist. */
async function remove(session: PcsSession): Promise<void> {
  const snapshot = await session.snapshot();
  const running = session.words.filter((id) => activeNodes(snapshot, id).length > 0);
  if (running.length > 0 && session.file === undefined && !session.force) {
    await session.change((config) => disableResources(config, running));
    const after = await session.settle();
    const stuck = running.find((id) => activeNodes(after, id).length > 0);
    if (stuck !== undefined)
      throw new CommandRefused(
        `${stuck} was disabled but did not stop; "status" says why (--force deletes it anyway)`,
      );
  }
  let report: string[] = [];
  await session.change((before) => {
    const config = deleteResources(before, session.words);
    const kept = new Set(constraintsOf(config).map(({ id }) => id));
    report = constraintsOf(before).flatMap(({ id }) => (kept.has(id) ? [] : `Removing Constraint - ${id}`));
    return config;
  });
  session.print([...report, ...session.words.map((id) => `Deleting Resource - ${id}`)]);
}

async function restart(session: PcsSession): Promise<void> {
  const [resource = '', node] = session.words;
  const manager = await session.live();
  const nodes = activeNodes(await manager.snapshot(), resource);
  if (!nodes.some((name) => name === (node ?? name)))
    throw new CommandRefused(`${resource} is not running${node ? ` on ${node}` : ''}`);
  await manager.restart({ resource, node });
  await awaitOutcome(session, [resource], 'running');
}

const DISABLING = '[--no-strict] [--simulate] [--brief] [--wait[=N]]';

export const RESOURCE_CONTROL_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'resource|stonith delete|remove',
    usage: 'ID...',
    summary: 'stop and delete, with the constraints that refer to it',
    words: [1],
    run: remove,
  },
  {
    name: 'resource|stonith enable',
    usage: 'ID... [--wait[=N]]',
    summary: 'let it run',
    words: [1],
    run: enable,
  },
  {
    name: 'resource|stonith disable',
    usage: `ID... [--safe] ${DISABLING}`,
    summary: 'stop it and keep it stopped',
    words: [1],
    run: (session) => disable(session, session.has('--safe', '--no-strict')),
  },
  {
    name: 'resource safe-disable',
    usage: `ID... ${DISABLING}`,
    summary: 'disable, unless that affects others',
    words: [1],
    run: (session) => disable(session, true),
  },
  {
    name: 'resource restart',
    usage: 'ID [NODE] [--wait=N]',
    summary: 'stop and start it, and what depends on it',
    words: [1, 2],
    run: restart,
  },
  {
    name: 'resource manage',
    usage: 'ID... [--monitor]',
    summary: 'start and stop it again as needed',
    words: [1],
    run: (session) => setManaged(session, true),
  },
  {
    name: 'resource unmanage',
    usage: 'ID... [--monitor]',
    summary: 'neither start nor stop it',
    words: [1],
    run: (session) => setManaged(session, false),
  },
  {
    name: 'resource|stonith meta',
    usage: 'ID NAME=[VALUE]... [--wait[=N]]',
    summary: 'set or remove meta attributes',
    words: [2],
    async run(session) {
      await session.change((config) => withMeta(config, session.word(0), readPairs(session.words.slice(1))));
      await waitIfAsked(session, [session.word(0)]);
    },
  },
];
