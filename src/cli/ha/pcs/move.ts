/** `move`, `ban` and `clear`, which work through location constraints with well-known ids. */
import { isExpired } from '../../../cluster/configuration/constraints.js';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { activeNodes, decisionsAbout, nodeIn, resourceIn } from '../../../cluster/configuration/lookup.js';
import {
  constraintFor,
  isBan,
  isCliConstraint,
  nodeOf,
  simulate,
  withCliConstraint,
  type MoveOrBan,
} from '../../../cluster/configuration/moves.js';
import { parsePeriod } from '../../../cluster/placement/dates.js';
import { place } from '../../../cluster/placement/place.js';
import type { ClusterSnapshot } from '../../../cluster/public/resource-manager.js';
import type { ClusterConfig, LocationConstraint } from '../../../cluster/public/resources.js';
import { isPair, readPairs, readValue, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';
import { awaitOutcome, waitIfAsked } from './wait.js';

function readRequest(session: PcsSession): MoveOrBan {
  const [id = '', node, extra] = session.words.filter((word) => !isPair(word));
  if (extra !== undefined) throw new WrongUsage('name one resource and at most one node');
  const { lifetime } = readPairs(session.words.filter(isPair), ['lifetime']);
  const period = readValue('lifetime', lifetime, 'an ISO 8601 period such as PT30M', (text) =>
    parsePeriod(text.replace(/^(?=\d|T)/, 'P')),
  );
  return { id, node, promoted: session.has('--promoted', '--master'), lifetime: period };
}

async function moveWithConstraint(session: PcsSession, moving: boolean): Promise<void> {
  const request = readRequest(session);
  await session.change((config, snapshot) => {
    const added = constraintFor(request, snapshot, moving);
    if (isBan(added) && !request.lifetime) {
      session.warn(
        `${added.id} keeps ${request.id} off ${nodeOf(added)} until "resource clear", even if no other node is left`,
      );
    }
    return withCliConstraint(config, added);
  });
  await waitIfAsked(session, [request.id], moving ? 'running' : undefined);
}

/**
 * As in pcs 0.11, the constraint is removed after the move. As in 0.9, it stays if the resource would move
 * back without it.
 */
async function move(session: PcsSession): Promise<void> {
  const request = readRequest(session);
  if (session.file !== undefined || request.lifetime || session.has('--master'))
    return moveWithConstraint(session, true);
  const { id, promoted } = request;
  const added = constraintFor(request, await session.snapshot(), true);
  const without = (config: ClusterConfig): ClusterConfig => ({
    ...config,
    locations: config.locations.filter((one) => one.id !== added.id),
  });
  const arrived = (snapshot: ClusterSnapshot): boolean => {
    const nodes = activeNodes(snapshot, id, promoted);
    return nodes.length > 0 && nodes.includes(nodeOf(added) ?? '') !== isBan(added);
  };
  await session.change((before, snapshot) => {
    const moved = simulate(snapshot, withCliConstraint(before, added));
    if (!arrived(moved))
      session.refuseUnlessForced(`${id} would not move: ${decisionsAbout(moved, id)[0]?.reason}`);
    const settled =
      session.has('--strict') && place(without(moved.config), moved.state, moved.now).actions.length === 0;
    if (session.has('--strict') && !settled)
      throw new CommandRefused('resources would move again once the constraint is removed');
    return moved.config;
  });
  await session.settle();
  let failure: string | undefined;
  await session.change((config, snapshot) => {
    failure = arrived(snapshot)
      ? undefined
      : `${id} did not move: ${decisionsAbout(snapshot, id)[0]?.reason}`;
    if (failure !== undefined || arrived(simulate(snapshot, without(config)))) return without(config);
    session.warn(`${added.id} stays until "resource clear ${id}", as ${id} would move back without it`);
    return config;
  });
  if (failure !== undefined) throw new Error(failure);
  await awaitOutcome(session, [id], 'running');
}

async function clear(session: PcsSession): Promise<void> {
  const { id, node, promoted } = readRequest(session);
  await session.change((config, { now }) => {
    resourceIn(config, id);
    const name = node === undefined ? undefined : nodeIn(config, node);
    const isCleared = (one: LocationConstraint): boolean =>
      isCliConstraint(one) &&
      one.resource === id &&
      (name === undefined || nodeOf(one) === name) &&
      (!promoted || one.role === 'Promoted') &&
      (!session.has('--expired') || isExpired(one, now));
    return { ...config, locations: config.locations.filter((one) => !isCleared(one)) };
  });
  await waitIfAsked(session, [id]);
}

const MOVE_SYNTAX = {
  usage: 'ID [NODE] [lifetime=PERIOD] [--promoted] [--wait[=N]]',
  words: [1, 3],
  flags: ['--master'],
} as const;

export const MOVE_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'resource move',
    ...MOVE_SYNTAX,
    usage: `${MOVE_SYNTAX.usage} [--strict]`,
    summary: 'move it, and keep the constraint only if it would move back',
    run: move,
  },
  {
    name: 'resource move-with-constraint',
    ...MOVE_SYNTAX,
    summary: 'move it, and keep the constraint',
    run: (session) => moveWithConstraint(session, true),
  },
  {
    name: 'resource ban',
    ...MOVE_SYNTAX,
    summary: 'keep it off a node',
    run: (session) => moveWithConstraint(session, false),
  },
  {
    name: 'resource clear',
    ...MOVE_SYNTAX,
    usage: 'ID [NODE] [--promoted] [--expired] [--wait[=N]]',
    summary: 'remove what move and ban left',
    run: clear,
  },
];
