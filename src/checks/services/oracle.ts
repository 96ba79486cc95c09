import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { readable } from '../../util/decode.js';
import { errorCode, errorMessage } from '../../util/text.js';
import { dial } from '../dial.js';
import { localFailure } from '../result.js';
import type { OracleAnswer, OracleJob } from './oracle-worker.js';
import { openRelay, RELAY_ADDRESS } from './relay.js';
import { NO_ROW, ROW_FOUND, sqlCheck, TOO_LATE } from './sql.js';

const LARGEST_HEAP_MB = 128;

/**
 * The driver loops for ever on some malformed replies, so each check gives it a thread that can be ended. For the same
 * reason it uses `dial`, not the session's `connect`: the thread must not outlive its check.
 */
export const createProber = sqlCheck(async (attempt, probe) => {
  const { login, password, database, request } = probe;
  const worker = startWorker();
  attempt.defer(() => void worker.on('error', () => undefined).terminate());
  await attempt.pauseDeadlineFor(once(worker, 'message').catch(cannotLoad));
  worker.on('error', (error) => attempt.abort(error));
  const exited = new Promise((resolve) => worker.once('exit', resolve));

  const port = await openRelay(attempt, await dial(attempt, probe));
  // As in ldirectord, `database` is the SID.
  const connectString = `(DESCRIPTION=(ADDRESS=(PROTOCOL=TCP)(HOST=${RELAY_ADDRESS})(PORT=${port}))(CONNECT_DATA=(SID=${database})))`;
  const job: OracleJob = {
    login: { user: readable(login), password: readable(password), connectString },
    query: readable(request),
  };
  const result = await attempt.query(
    async () => {
      attempt.awaiting = 'the login and the query';
      worker.postMessage(job);
      const [answer] = (await once(worker, 'message')) as [OracleAnswer];
      if ('error' in answer) return attempt.resultOfError(stablePart(answer.error));
      return answer.found ? ROW_FOUND : NO_ROW;
    },
    async () => worker.postMessage('cancel'),
  );
  await exited;
  return result ?? TOO_LATE;
});

function startWorker(): Worker {
  try {
    return new Worker(new URL('./oracle-worker.js', import.meta.url), {
      execArgv: [],
      resourceLimits: { maxOldGenerationSizeMb: LARGEST_HEAP_MB },
    });
  } catch (error) {
    return cannotLoad(error);
  }
}

/** The driver's message goes on to name the relay, and a connection ID that is new each time. */
function stablePart(message: string): string {
  return message.split(/\n| at host| to host| \(CONNECTION_ID/, 1)[0] ?? '';
}

function cannotLoad(error: unknown): never {
  const missing = errorCode(error) === 'MODULE_NOT_FOUND';
  throw localFailure(
    `cannot load Oracle's driver: ${missing ? 'install the npm package oracledb' : errorMessage(error)}`,
  );
}
