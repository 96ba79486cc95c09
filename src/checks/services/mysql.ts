import type { TLSSocket } from 'node:tls';
import { encodeText, readable } from '../../util/decode.js';
import type { ServiceProbe } from '../public/probe.js';
import { HandshakeError, startTls } from '../tls.js';
import { serverFailure, type ProbeResult } from '../result.js';
import { declineLogin, logIn, offersTls, readGreeting, responseHead } from './mysql-login.js';
import { COMMAND, notMysql, PACKET, PacketStream, readLengthEncoded, ServerError } from './mysql-packets.js';
import type { SqlSession } from './sql-session.js';
import { NO_ROW, ROW_FOUND, sqlCheck, TOO_LATE, type ServerHints } from './sql.js';

const SERVER_MORE_RESULTS_EXISTS = 0x8;
/** A row can begin with the same byte as an EOF packet, but is then longer. */
const LONGEST_EOF_BYTES = 8;

interface MysqlConnection {
  readonly stream: PacketStream;
  readonly id: number;
}

export const createProber = sqlCheck(async (session, probe, hints) => {
  const { stream, id } = await open(session, probe, hints);
  const result = await session.query(
    () => query(session, stream, probe.request),
    async () => {
      const other = await open(session, probe, hints);
      await query(session, other.stream, `KILL QUERY ${id}`);
      await other.stream.quit();
    },
  );
  await stream.quit();
  return result ?? TOO_LATE;
});

/** As the mysql client does by default: with TLS if the server offers it. If the handshake fails, without. */
async function open(session: SqlSession, probe: ServiceProbe, hints: ServerHints): Promise<MysqlConnection> {
  const mayFallBack = probe.startTls === undefined;
  try {
    return await connect(session, probe, probe.startTls !== false && !hints.withoutTls);
  } catch (error) {
    hints.withoutTls = false;
    if (!(mayFallBack && error instanceof HandshakeError)) throw error;
    const connection = await connect(session, probe, false).catch((second: unknown) => {
      throw second instanceof ServerError ? new Error(`${second.message}; ${error.message}`) : error;
    });
    hints.withoutTls = true;
    return connection;
  }
}

async function connect(
  session: SqlSession,
  probe: ServiceProbe,
  wantsTls: boolean,
): Promise<MysqlConnection> {
  // The server reads names in the character set that the login announces, but hashes a password's bytes.
  const account = {
    user: Buffer.from(readable(probe.login)),
    password: encodeText(probe.password),
    database: Buffer.from(readable(probe.database)),
  };
  const stream = new PacketStream(await session.connect(probe));
  session.awaiting = 'the greeting';
  const greeting = await readGreeting(stream);
  const secure = wantsTls && offersTls(greeting);
  let objection = probe.startTls && !secure ? 'the server does not offer TLS' : undefined;
  if (secure) {
    stream.write(responseHead(greeting, account, true));
    await stream.upgrade(async (socket) => {
      const upgraded = await startTls(session, socket, { ...probe, acceptUnverified: true });
      if (probe.startTls && probe.startTls.verify) objection = certificateFault(upgraded);
      return upgraded;
    });
  }
  session.awaiting = 'the login';
  if (objection) {
    session.setResult(serverFailure(objection).result);
    await declineLogin(stream, greeting, secure);
    throw serverFailure(objection);
  }
  await logIn(stream, greeting, account, secure);
  return { stream, id: greeting.connectionId };
}

function certificateFault({ authorized, authorizationError }: TLSSocket): string | undefined {
  return authorized
    ? undefined
    : `TLS handshake failed: the certificate is refused (${String(authorizationError)})`;
}

async function query(session: SqlSession, stream: PacketStream, text: string): Promise<ProbeResult> {
  let result = NO_ROW;
  const found = (): void => void (result = session.setResult(ROW_FOUND));
  stream.command(COMMAND.query, encodeText(text));
  try {
    while ((await readResult(stream, found)) & SERVER_MORE_RESULTS_EXISTS);
    return result;
  } catch (error) {
    if (error instanceof ServerError) return session.resultOfError(error);
    throw error instanceof RangeError ? notMysql() : error;
  }
}

/** Reads one result to its end, and returns the server's status flags. */
async function readResult(stream: PacketStream, onRow: () => void): Promise<number> {
  const first = await stream.read();
  if (first[0] === PACKET.ok) {
    const [affectedRows, insertIdAt] = readLengthEncoded(first, 1);
    if (affectedRows > 0) onRow();
    return first.readUInt16LE(readLengthEncoded(first, insertIdAt)[1]);
  }
  if (readLengthEncoded(first, 0)[1] !== first.length) throw notMysql();
  await readUntilEof(stream, () => undefined);
  return readUntilEof(stream, onRow);
}

/** Column definitions and rows each end with an EOF packet, which holds the status flags. */
async function readUntilEof(stream: PacketStream, onPacket: () => void): Promise<number> {
  const isEof = (firstByte: number, length: number): boolean =>
    firstByte === PACKET.eof && length <= LONGEST_EOF_BYTES;
  for (;;) {
    const packet = await stream.read((firstByte, length) => {
      if (firstByte !== PACKET.error && !isEof(firstByte, length)) onPacket();
    });
    if (isEof(packet.readUInt8(0), packet.length)) return packet.readUInt16LE(3);
  }
}
