import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { errorCode, errorMessage } from '../../model/text.js';
import { dial } from '../dial.js';
import { trouble } from '../verdict.js';
import type { OracleAnswer, OracleJob } from './oracle-worker.js';
import { openRelay, RELAY_ADDRESS } from './relay.js';
import { NO_ROW, ROW_FOUND, sqlCheck } from './sql.js';

const LARGEST_HEAP_MB = 128;

/** The driver loops for ever on some malformed replies, so each check gives it a thread that can be ended. */
export const createProber = sqlCheck(async (attempt, { login, password, database, request }) => {
  const worker = new Worker(new URL('./oracle-worker.js', import.meta.url), {
    execArgv: [],
    resourceLimits: { maxOldGenerationSizeMb: LARGEST_HEAP_MB },
  });
  attempt.defer(() => void worker.on('error', () => undefined).terminate());
  await attempt.excuse(once(worker, 'message').catch(cannotLoad));
  worker.on('error', (error) => attempt.abort(error));
  const exited = new Promise((resolve) => worker.once('exit', resolve));

  const port = await openRelay(attempt, await dial(attempt));
  // As in ldirectord, `database` is the SID.
  const connectString = `(DESCRIPTION=(ADDRESS=(PROTOCOL=TCP)(HOST=${RELAY_ADDRESS})(PORT=${port}))(CONNECT_DATA=(SID=${database})))`;
  attempt.awaiting = 'the login and the query';
  worker.postMessage({ login: { user: login, password, connectString }, query: request } satisfies OracleJob);
  const [answer] = (await once(worker, 'message')) as [OracleAnswer];
  const verdict = attempt.settle(
    'error' in answer ? attempt.verdictOf(stablePart(answer.error)) : answer.found ? ROW_FOUND : NO_ROW,
  );
  await exited;
  return verdict;
});

/** The driver's message goes on to name the relay, and a connection ID that is new each time. */
function stablePart(message: string): string {
  return message.split(/\n| at host| to host| \(CONNECTION_ID/, 1)[0] ?? '';
}

function cannotLoad(error: unknown): never {
  const missing = errorCode(error) === 'MODULE_NOT_FOUND';
  throw trouble(
    `cannot load Oracle's driver: ${missing ? 'install the npm package oracledb' : errorMessage(error)}`,
  );
}
