/** `move`, `ban` and `clear`, which work through location constraints with well-known ids. */
import {
  clearMoves,
  moveResource,
  moveWithConstraint,
  type MoveOrBan,
} from '../../../cluster/configuration/moves.js';
import { parsePeriod } from '../../../cluster/placement/dates.js';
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

async function constrain(session: PcsSession, moving: boolean): Promise<void> {
  const request = readRequest(session);
  await session.change((_, snapshot) => moveWithConstraint(session, snapshot, request, moving));
  await waitIfAsked(session, [request.id], moving ? 'running' : undefined);
}

async function move(session: PcsSession): Promise<void> {
  const request = readRequest(session);
  if (session.file !== undefined || request.lifetime || session.has('--master'))
    return constrain(session, true);
  await moveResource(session, request, session.has('--strict'));
  await awaitOutcome(session, [request.id], 'running');
}

async function clear(session: PcsSession): Promise<void> {
  const request = readRequest(session);
  await session.change((_, snapshot) => clearMoves(snapshot, request, session.has('--expired')));
  await waitIfAsked(session, [request.id]);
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
    run: (session) => constrain(session, true),
  },
  {
    name: 'resource ban',
    ...MOVE_SYNTAX,
    summary: 'keep it off a node',
    run: (session) => constrain(session, false),
  },
  {
    name: 'resource clear',
    ...MOVE_SYNTAX,
    usage: 'ID [NODE] [--promoted] [--expired] [--wait[=N]]',
    summary: 'remove what move and ban left',
    run: clear,
  },
];
