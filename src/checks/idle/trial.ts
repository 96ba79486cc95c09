// Finds out whether a server can hold a silent connection without harm to its clients. Some give each connection a
// worker, and have only a few. It needs no knowledge of the protocol: a server with a free worker closes an empty,
// half-closed connection at once.
import type { Socket } from 'node:net';
import type { Attempt } from '../attempt.js';
import { closeAbruptly } from '../lingering-sockets.js';
import { dial } from '../dial.js';
import { TICK_MS } from '../timer-wheel.js';

/** With the held one, these occupy a server that has up to nine workers. */
const EXTRA_CONNECTIONS = 8;
/** The server's time to answer, beside the network's. Its clients wait as long if it has no worker left. */
const ANSWER_MS = 250;
const ROUND_TRIPS = 3;

/** `blocked`: it answered only when the silent connections had gone. `slow`: not even then, but later. */
export type TrialResult = 'passed' | 'blocked' | 'slow';

/**
 * `releaseHeld` ends the connection that is on trial. Unless it is `thorough`, this finds only a server that has no
 * worker left. It waits for the server as long as `attempt` lasts.
 */
export async function runTrial(
  attempt: Attempt,
  thorough: boolean,
  releaseHeld: () => void,
): Promise<TrialResult> {
  // One connection goes first, so that a server that is merely slow to greet does not get many at once.
  for (const extra of thorough ? [0, EXTRA_CONNECTIONS] : [0]) {
    const extraConnections = await Promise.all(Array.from({ length: extra }, () => connect(attempt)));
    const { clock } = attempt.context.runtime;
    const startedAt = clock.now();
    const testConnection = await connect(attempt);
    const waitMs = ANSWER_MS + ROUND_TRIPS * (clock.now() - startedAt);
    const answered = new Promise<true>((resolve) => {
      if (testConnection.destroyed) resolve(true);
      else testConnection.end().once('close', () => resolve(true));
    });
    const inTime = await Promise.race([answered, elapse(attempt, waitMs)]);
    for (const socket of extraConnections) socket.destroy();
    if (inTime) continue;
    releaseHeld();
    if (await Promise.race([answered, elapse(attempt, waitMs)])) return 'blocked';
    await answered;
    return 'slow';
  }
  return 'passed';
}

async function connect(attempt: Attempt): Promise<Socket> {
  const socket = await dial(attempt, { kept: () => true });
  attempt.defer(() => closeAbruptly(socket));
  // Any data from the server also counts as an answer.
  return socket.once('data', () => socket.destroy());
}

/** The second timer lets an answer be read that came while the director itself was held up. */
function elapse(attempt: Attempt, delayMs: number): Promise<false> {
  return new Promise((resolve) => attempt.after(delayMs, () => attempt.after(TICK_MS, () => resolve(false))));
}
