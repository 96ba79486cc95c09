import { once } from 'node:events';
import mysql, { type ResultSetHeader } from 'mysql2';
import { dial } from '../dial.js';
import { DriverStream } from '../driver-stream.js';
import { failure, type Verdict } from '../verdict.js';
import { NO_ROW, ROW_FOUND, sqlCheck } from './sql.js';

export const createProber = sqlCheck(async (attempt, { login, password, database, request }) => {
  const stream = new DriverStream(await dial(attempt));
  attempt.awaiting = 'the login';
  const connection = mysql.createConnection({
    ...{ stream, user: login, password, database, connectTimeout: 0, rowsAsArray: true },
    // The server may neither read the director's files nor shape code that is run here.
    ...{ flags: ['-LOCAL_FILES'], disableEval: true },
  });
  // The driver would print a warning for each packet that is out of order, and read on.
  connection.on('warn', () => {
    throw failure("the reply is not MySQL's");
  });
  const verdict = await new Promise<Verdict>((resolve, reject) => {
    const giveUp = (error: Error): void =>
      reject(error instanceof RangeError ? failure("the reply is not MySQL's") : (stream.breakage ?? error));
    connection.on('error', giveUp).on('connect', () => (attempt.awaiting = 'the result of the query'));
    let found = NO_ROW;
    connection
      .query(request)
      .on('result', (row: unknown[] | ResultSetHeader) => {
        if (Array.isArray(row) || row.affectedRows > 0) found = attempt.settle(ROW_FOUND);
      })
      .on('error', (error) => (error.fatal ? giveUp(error) : (found = attempt.verdictOf(error))))
      .on('end', () => resolve(found));
  });
  attempt.settle(verdict);
  connection.end(() => undefined);
  if (!stream.closed) await once(stream, 'close');
  return verdict;
});
