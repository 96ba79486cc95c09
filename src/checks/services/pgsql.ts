import type { Socket } from 'node:net';
import pg from 'pg';
import { encodeText, hasEscapedBytes, readable } from '../../util/decode.js';
import { DriverStream } from '../driver-stream.js';
import type { ServiceProbe } from '../public/probe.js';
import { HandshakeError, startTls } from '../tls.js';
import { serverFailure, type ProbeResult } from '../result.js';
import { answerWithBytes } from './pgsql-auth.js';
import type { SqlSession } from './sql-session.js';
import { NO_ROW, ROW_FOUND, sqlCheck, TOO_LATE, type ServerHints } from './sql.js';

const SSL_REQUEST = Buffer.from('0000000804d2162f', 'hex');
const CANCEL_REQUEST = Buffer.from('0000001004d2162e', 'hex');

interface PgsqlConnection {
  /** The driver keeps the server's BackendKeyData in these fields, which its types leave out. */
  readonly client: pg.Client & { processID?: number; secretKey?: number };
  readonly stream: DriverStream;
}

export const createProber = sqlCheck(async (session, probe, hints) => {
  const connection = await open(session, probe, hints);
  const result = await session.query(
    () => query(session, connection, probe.request),
    () => cancel(session, probe, connection),
  );
  await connection.client.end();
  return result ?? TOO_LATE;
});

/** As libpq does by default: with TLS if the server has it, and else, or if it refuses that, without. */
async function open(session: SqlSession, probe: ServiceProbe, hints: ServerHints): Promise<PgsqlConnection> {
  const socket = await session.connect(probe);
  if (probe.startTls === false) return logIn(session, probe, socket);
  if (hints.withoutTls) {
    hints.withoutTls = false;
    const connection = await logIn(session, probe, socket);
    hints.withoutTls = true;
    return connection;
  }
  if (!(await offersTls(socket))) {
    if (probe.startTls) throw serverFailure('the server does not offer TLS');
    return logIn(session, probe, socket);
  }
  try {
    return await logIn(session, probe, await startTls(session, socket, probe));
  } catch (error) {
    if (probe.startTls || !(error instanceof HandshakeError || isHbaRefusal(error))) throw error;
    const connection = await logIn(session, probe, await session.connect(probe)).catch((second: unknown) => {
      // If pg_hba.conf refuses the retry too, the first refusal is the more useful one to report.
      throw second instanceof pg.DatabaseError && !isHbaRefusal(second) ? second : error;
    });
    hints.withoutTls = true;
    return connection;
  }
}

/**
 * Whether pg_hba.conf may be what refused the connection. A role that is missing or may not log in has the same
 * SQLSTATE, and the message may be in any language, so the server's function tells them apart.
 */
function isHbaRefusal(error: unknown): boolean {
  return (
    error instanceof pg.DatabaseError && error.code === '28000' && error.routine !== 'InitializeSessionUserId'
  );
}

function offersTls(socket: Socket): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const lost = (): void => reject(socket.errored ?? serverFailure('connection closed without a reply'));
    if (socket.destroyed) return lost();
    socket.once('close', lost).once('data', (answer: Buffer) => {
      const text = answer.toString('latin1');
      if (text === 'S' || text === 'N') resolve(text === 'S');
      else
        reject(
          serverFailure(
            text.startsWith('E') ? 'the server refuses connections' : "the reply is not PostgreSQL's",
          ),
        );
    });
    socket.write(SSL_REQUEST);
  });
}

async function logIn(session: SqlSession, probe: ServiceProbe, socket: Socket): Promise<PgsqlConnection> {
  const { login, password, database } = probe;
  const filter = hasEscapedBytes(password)
    ? answerWithBytes(socket, Buffer.from(readable(login)), encodeText(password))
    : undefined;
  const stream = new DriverStream(socket, filter);
  // What is not given here, the driver would take from the environment.
  const client = new pg.Client({
    stream: () => stream,
    host: 'server',
    ssl: false,
    application_name: 'ballast',
    user: readable(login),
    password: () => password,
    database: readable(database || login),
  });
  client.on('error', () => undefined);
  session.awaiting = 'the login';
  await client
    .connect()
    .catch((error: Error) =>
      Promise.reject(error instanceof pg.DatabaseError ? error : (stream.breakage ?? error)),
    );
  return { client, stream };
}

function query(session: SqlSession, { client, stream }: PgsqlConnection, text: string): Promise<ProbeResult> {
  return new Promise((resolve) => {
    client
      .query(new pg.Query(readable(text)))
      .on('row', () => session.setResult(ROW_FOUND))
      .on('error', (error) => resolve(session.resultOfError(stream.breakage ?? error)))
      .on('end', (results) =>
        resolve([results].flat().some((result) => result.rowCount) ? ROW_FOUND : NO_ROW),
      );
  });
}

/** A CancelRequest needs no login and no free connection slot. The server closes once it has acted on it. */
async function cancel(session: SqlSession, probe: ServiceProbe, { client }: PgsqlConnection): Promise<void> {
  const key = Buffer.alloc(8);
  key.writeInt32BE(client.processID ?? 0, 0);
  key.writeInt32BE(client.secretKey ?? 0, 4);
  const socket = await session.connect(probe);
  socket.resume().write(Buffer.concat([CANCEL_REQUEST, key]));
  if (!socket.closed) await new Promise((resolve) => socket.once('close', resolve));
}
