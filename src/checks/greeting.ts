// Servers that speak first count or log a client that disconnects without sending anything. This recognises them
// by their greeting, and ends the connection as their protocol requires.
import type { Socket } from 'node:net';
import { declineLogin, readGreeting } from './services/mysql-login.js';
import { PacketStream } from './services/mysql-packets.js';

export interface GreetingProtocol {
  readonly name: string;
  /** Matches the first bytes, read as Latin-1, of a server that is willing to serve. */
  readonly greeting: RegExp;
  /** Sends whatever makes the server close the connection cleanly. */
  readonly closeCleanly: (socket: Socket, received: Buffer) => void;
}

/** An identification, and SSH_MSG_DISCONNECT for SSH_DISCONNECT_BY_APPLICATION with its padding (RFC 4253). */
const SSH_DISCONNECT = Buffer.concat([
  Buffer.from('SSH-2.0-Ballast\r\n'),
  Buffer.from('00000014' + '06' + '01' + '0000000b' + '00000000' + '00000000' + '000000000000', 'hex'),
]);

export const MYSQL: GreetingProtocol = {
  name: 'MySQL',
  greeting: /^.\0\0\0\n\d/s,
  closeCleanly: closeMysqlCleanly,
};

const PROTOCOLS: readonly GreetingProtocol[] = [
  MYSQL,
  { name: 'SSH', greeting: /^SSH-\d/, closeCleanly: (socket) => socket.write(SSH_DISCONNECT) },
  { name: 'SMTP, FTP or NNTP', greeting: /^2[02]\d[ -]/, closeCleanly: quitAfterLastLine },
  { name: 'POP3', greeting: /^\+OK/, closeCleanly: (socket) => socket.write('QUIT\r\n') },
  { name: 'IMAP', greeting: /^\* (?:OK|PREAUTH)/i, closeCleanly: (socket) => socket.write('a LOGOUT\r\n') },
];

export function protocolOf(firstBytes: Buffer): GreetingProtocol | undefined {
  const text = firstBytes.toString('latin1', 0, 16);
  return PROTOCOLS.find(({ greeting }) => greeting.test(text));
}

function closeMysqlCleanly(socket: Socket, received: Buffer): void {
  const stream = new PacketStream(socket, received);
  readGreeting(stream).then(
    (greeting) => declineLogin(stream, greeting, false),
    () => socket.destroy(),
  );
}

/** A mail server takes a client for a spammer if it speaks before the greeting's last line. */
function quitAfterLastLine(socket: Socket, received: Buffer): void {
  let tail = '\n';
  const read = (chunk: Buffer): void => {
    const text = tail + chunk.toString('latin1');
    tail = text.slice(-4);
    if (/\n\d{3}[ \r]/.test(text)) socket.off('data', read).write('QUIT\r\n');
  };
  socket.on('data', read);
  read(received);
}
