// MySQL's connection phase. The server blocks a host that breaks it off `max_connect_errors` times in a row, so
// every path here continues until the server has accepted or refused the login.
import { serverFailure } from '../result.js';
import { authenticate, terminated } from './mysql-auth.js';
import { notMysql, PACKET, ServerError, type PacketStream } from './mysql-packets.js';

// The CLIENT_ flags of mysql_com.h. LOCAL_FILES is not among ours, so a server cannot ask for the director's files.
const CAPABILITY = {
  longPassword: 0x1,
  foundRows: 0x2,
  longFlag: 0x4,
  connectWithDb: 0x8,
  ignoreSpace: 0x100,
  protocol41: 0x200,
  ssl: 0x800,
  transactions: 0x2000,
  secureConnection: 0x8000,
  multiResults: 0x20000,
  pluginAuth: 0x80000,
};
const OUR_CAPABILITIES = Object.values(CAPABILITY).reduce((all, flag) => all | flag);
const PROTOCOL_VERSION = 10;
const LARGEST_PACKET_BYTES = 2 ** 24;
const UTF8MB4_UNICODE_CI = 224;
const MOST_AUTH_PACKETS = 10;
const EMPTY = Buffer.alloc(0);

export interface Greeting {
  readonly connectionId: number;
  readonly capabilities: number;
  readonly nonce: Buffer;
  readonly plugin: string;
}

export interface Account {
  readonly user: Buffer;
  readonly password: Buffer;
  readonly database: Buffer;
}

/** No real account has this name, so its refusals lock none. */
const NOBODY: Account = { user: Buffer.from('ballast-no-login'), password: EMPTY, database: EMPTY };

export async function readGreeting(stream: PacketStream): Promise<Greeting> {
  const packet = await stream.read((firstByte) => {
    if (firstByte !== PROTOCOL_VERSION && firstByte !== PACKET.error) throw notMysql();
  });
  // The fields of Protocol::HandshakeV10 that follow the server's version.
  const fields = packet.subarray(packet.indexOf(0) + 1);
  if (fields.length < 31) throw notMysql();
  const pluginAt = 31 + Math.max(13, fields.readUInt8(20) - 8);
  return {
    connectionId: fields.readUInt32LE(0),
    capabilities: fields.readUInt16LE(13) | (fields.readUInt16LE(18) << 16),
    nonce: Buffer.concat([fields.subarray(4, 12), fields.subarray(31, 43)]),
    plugin: fields.toString('latin1', pluginAt).replace(/\0.*/s, ''),
  };
}

export const offersTls = ({ capabilities }: Greeting): boolean => (capabilities & CAPABILITY.ssl) !== 0;

/** Protocol::SSLRequest, which is also how Protocol::HandshakeResponse41 begins. */
export function responseHead(greeting: Greeting, { database }: Account, secure: boolean): Buffer {
  let capabilities = OUR_CAPABILITIES & (greeting.capabilities | CAPABILITY.multiResults);
  if (!secure) capabilities &= ~CAPABILITY.ssl;
  if (database.length === 0) capabilities &= ~CAPABILITY.connectWithDb;
  const head = Buffer.alloc(32);
  head.writeUInt32LE(capabilities, 0);
  head.writeUInt32LE(LARGEST_PACKET_BYTES, 4);
  head.writeUInt8(UTF8MB4_UNICODE_CI, 8);
  return head;
}

/** Returns once the server has let the account in. */
export async function logIn(
  stream: PacketStream,
  greeting: Greeting,
  account: Account,
  secure: boolean,
): Promise<void> {
  const { user, password, database } = account;
  // The server names another plugin if the account needs one.
  let plugin = greeting.plugin === 'caching_sha2_password' ? greeting.plugin : 'mysql_native_password';
  let authentication = authenticate(plugin, { password, nonce: greeting.nonce, secure });
  const token = authentication?.next().value ?? EMPTY;
  stream.write(
    responseHead(greeting, account, secure),
    terminated(user),
    Buffer.of(token.length),
    token,
    database.length > 0 ? terminated(database) : EMPTY,
    greeting.capabilities & CAPABILITY.pluginAuth ? terminated(Buffer.from(plugin)) : EMPTY,
  );
  for (let count = 0; count < MOST_AUTH_PACKETS; count++) {
    const packet = await stream.read().catch((error: unknown) => {
      if (authentication || !(error instanceof ServerError)) throw error;
      throw new Error(`the check cannot log in with the plugin ${plugin}${secure ? '' : ' without TLS'}`);
    });
    if (packet[0] === PACKET.ok) return;
    let data = packet.subarray(1);
    if (packet[0] === PACKET.eof) {
      // Protocol::AuthSwitchRequest. Without a name, it asks for the password hash of MySQL 3.
      plugin = data.toString('latin1').replace(/\0.*/s, '') || 'mysql_old_password';
      data = data.subarray(plugin.length + 1);
      authentication = authenticate(plugin, { password, nonce: data, secure });
    }
    // A wrong password is not counted against the host, so one is sent when the server asks for a plugin that we lack.
    const answer = authentication ? authentication.next(data).value : Buffer.of(0);
    if (answer) stream.write(answer);
  }
  throw serverFailure('the login does not end');
}

/** Ends the connection phase without an account, by a login that the server refuses. */
export async function declineLogin(stream: PacketStream, greeting: Greeting, secure: boolean): Promise<void> {
  try {
    await logIn(stream, greeting, NOBODY, secure);
    // The server has an anonymous account.
    await stream.quit();
  } catch {
    // The refusal is what was asked for.
  }
}
