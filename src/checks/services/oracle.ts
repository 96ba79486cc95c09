import { createRequire } from 'node:module';
import { errorCode, errorMessage } from '../../model/text.js';
import { dial } from '../dial.js';
import { trouble } from '../verdict.js';
import { openRelay, RELAY_ADDRESS } from './relay.js';
import { NO_ROW, ROW_FOUND, sqlCheck } from './sql.js';

/** As much of node-oracledb as is used. It is an optional install, so its own types may be absent. */
interface Driver {
  getConnection(options: { user: string; password: string; connectString: string }): Promise<{
    execute(
      sql: string,
      binds: [],
      options: { maxRows: number },
    ): Promise<{ rows?: unknown[]; rowsAffected?: number }>;
    close(): Promise<void>;
  }>;
}

export const createProber = sqlCheck(async (attempt, { login, password, database, request }) => {
  const driver = await attempt.excuse(Promise.resolve().then(loadDriver));
  const port = await openRelay(attempt, await dial(attempt));
  // As in ldirectord, `database` is the SID.
  const connectString = `(DESCRIPTION=(ADDRESS=(PROTOCOL=TCP)(HOST=${RELAY_ADDRESS})(PORT=${port}))(CONNECT_DATA=(SID=${database})))`;
  attempt.awaiting = 'the login';
  try {
    const connection = await driver.getConnection({ user: login, password, connectString });
    attempt.awaiting = 'the result of the query';
    const verdict = await connection.execute(request, [], { maxRows: 1 }).then(
      ({ rows, rowsAffected }) => (rows?.length || rowsAffected ? ROW_FOUND : NO_ROW),
      (error: unknown) => attempt.verdictOf(error),
    );
    attempt.settle(verdict);
    await connection.close();
    return verdict;
  } catch (error) {
    // The driver's message names the relay, and a connection ID that is new each time.
    const [first = ''] = errorMessage(error).split(/\n| at host| \(CONNECTION_ID/, 1);
    return attempt.verdictOf(first);
  }
});

function loadDriver(): Driver {
  try {
    return createRequire(import.meta.url)('oracledb') as Driver;
  } catch (error) {
    const missing = errorCode(error) === 'MODULE_NOT_FOUND';
    throw trouble(
      `cannot load Oracle's driver: ${missing ? 'install the npm package oracledb' : errorMessage(error)}`,
    );
  }
}
