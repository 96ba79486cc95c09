import type { Socket } from 'node:net';
import pg from 'pg';
import type { ServiceProbe } from '../../model/probe.js';
import { errorCode } from '../../model/text.js';
import type { Attempt } from '../attempt.js';
import { dial } from '../dial.js';
import { DriverStream } from '../driver-stream.js';
import { startTls } from '../tls.js';
import { failure, type Verdict } from '../verdict.js';
import { NO_ROW, ROW_FOUND, sqlCheck } from './sql.js';

const SSL_REQUEST = Buffer.from('0000000804d2162f', 'hex');
/** What a connection gets that no line of pg_hba.conf allows. */
const NOT_AUTHORIZED = '28000';

/** As libpq does by default: with TLS if the server has it, and else, or if it refuses that, without. */
export const createProber = sqlCheck(async (attempt, probe) => {
  const socket = await dial(attempt);
  if (!(await offersTls(socket))) return query(attempt, probe, socket);
  try {
    return await query(attempt, probe, await startTls(attempt, socket, {}));
  } catch (error) {
    if (errorCode(error) !== NOT_AUTHORIZED) throw error;
    return query(attempt, probe, await dial(attempt));
  }
});

function offersTls(socket: Socket): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const lost = (): void => reject(socket.errored ?? failure('connection closed without a reply'));
    if (socket.destroyed) return lost();
    socket.once('close', lost).once('data', (answer: Buffer) => {
      const text = answer.toString('latin1');
      if (text === 'S' || text === 'N') resolve(text === 'S');
      else
        reject(
          failure(text.startsWith('E') ? 'the server refuses connections' : "the reply is not PostgreSQL's"),
        );
    });
    socket.write(SSL_REQUEST);
  });
}

async function query(
  attempt: Attempt,
  { login, password, database, request }: ServiceProbe,
  socket: Socket,
): Promise<Verdict> {
  const stream = new DriverStream(socket);
  // What is not given here, the driver would take from the environment.
  const client = new pg.Client({
    ...{ stream: () => stream, host: 'server', ssl: false, application_name: 'ballast' },
    ...{ user: login, password: () => password, database: database || login },
  });
  client.on('error', () => undefined);
  attempt.awaiting = 'the login';
  await client.connect().catch((error: Error) => Promise.reject(stream.breakage ?? error));
  attempt.awaiting = 'the result of the query';
  const verdict = await new Promise<Verdict>((resolve) => {
    client
      .query(new pg.Query(request))
      .on('row', () => attempt.settle(ROW_FOUND))
      .on('error', (error) => resolve(attempt.verdictOf(stream.breakage ?? error)))
      .on('end', (results) =>
        resolve([results].flat().some((result) => result.rowCount) ? ROW_FOUND : NO_ROW),
      );
  });
  attempt.settle(verdict);
  await client.end();
  return verdict;
}
