// Finds out whether a server can spare a silent connection. Some give each connection a worker, and have only a few.
// It needs no knowledge of the protocol: a server closes a connection that ends without a word as soon as it reads it.
import type { Socket } from 'node:net';
import type { Attempt } from '../attempt.js';
import { abandon } from '../closer.js';
import { dial } from '../dial.js';
import { TICK_MS } from '../timeline.js';

/** With the held one, these occupy a server that has up to nine workers. */
const EXTRA_CONNECTIONS = 8;
/** The server's time to answer, beside the network's. Its clients wait as long if it has no worker left. */
const ANSWER_MS = 250;
const ROUND_TRIPS = 3;

/** `blocked`: it answered only when the silent connections had gone. `slow`: not even then, but later. */
export type TrialResult = 'fit' | 'blocked' | 'slow';

/**
 * `releaseHeld` ends the connection that is on trial. Unless it is `thorough`, this finds only a server that has no
 * worker left. It waits for the server as long as `attempt` lasts.
 */
export async function runTrial(
  attempt: Attempt,
  thorough: boolean,
  releaseHeld: () => void,
): Promise<TrialResult> {
  // One connection goes first, so that a server that is merely slow to greet is not left with a crowd.
  for (const extra of thorough ? [0, EXTRA_CONNECTIONS] : [0]) {
    const crowd = await Promise.all(Array.from({ length: extra }, () => connect(attempt)));
    const { clock } = attempt.site.tools;
    const startedAt = clock.now();
    const witness = await connect(attempt);
    const patienceMs = ANSWER_MS + ROUND_TRIPS * (clock.now() - startedAt);
    const answered = new Promise<true>((resolve) => {
      if (witness.destroyed) resolve(true);
      else witness.end().once('close', () => resolve(true));
    });
    const inTime = await Promise.race([answered, elapse(attempt, patienceMs)]);
    for (const socket of crowd) socket.destroy();
    if (inTime) continue;
    releaseHeld();
    if (await Promise.race([answered, elapse(attempt, patienceMs)])) return 'blocked';
    await answered;
    return 'slow';
  }
  return 'fit';
}

async function connect(attempt: Attempt): Promise<Socket> {
  const socket = await dial(attempt, { kept: () => true });
  attempt.defer(() => abandon(socket));
  // Whatever the server says is an answer too.
  return socket.once('data', () => socket.destroy());
}

/** The second timer lets an answer be read that came while the director itself was held up. */
function elapse(attempt: Attempt, delayMs: number): Promise<false> {
  return new Promise((resolve) => attempt.after(delayMs, () => attempt.after(TICK_MS, () => resolve(false))));
}
