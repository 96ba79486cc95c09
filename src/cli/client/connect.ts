import { once } from 'node:events';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { connect, isIP, type Socket } from 'node:net';
import type { Command } from 'commander';
import { causeOf } from '../../control/access/cause.js';
import { socketAddress, socketPath, fallbackSocketAddress } from '../../control/access/socket-address.js';
import type { RpcChannel, RpcContract } from '../../control/public/rpc.js';
import { LeanChannel } from '../../control/rpc/lean-channel.js';
import { defaultStateDir, namedStateDir, SYSTEM_STATE_DIR } from '../../daemon/state-dir.js';
import { errorCode } from '../../util/text.js';

const CONNECT_TIMEOUT_MS = 10_000;
const NOT_LISTENING_CODES = new Set(['ENOENT', 'ENOTDIR', 'ECONNREFUSED']);

/** Which daemon a command talks to. */
export interface ConnectionFlags {
  readonly stateDir?: string;
  readonly connect?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly ca?: string;
}

/** Nothing is listening. */
export class NoDaemon extends Error {}

export function addConnectionFlags(command: Command): Command {
  return command
    .option(
      '--state-dir <dir>',
      `the daemon's state folder (default: $BALLAST_STATE_DIR, or ${defaultStateDir()})`,
    )
    .option('--connect <host:port>', 'call a daemon over TCP instead, with --cert, --key and --ca')
    .option('--cert <file>', 'your certificate')
    .option('--key <file>', 'its private key')
    .option('--ca <file>', "the authority that signed the daemon's certificate");
}

export async function openChannel(contract: RpcContract, flags: ConnectionFlags): Promise<RpcChannel> {
  if (flags.connect === undefined && (flags.cert ?? flags.key ?? flags.ca) !== undefined) {
    throw new Error('--cert, --key and --ca are for --connect HOST:PORT');
  }
  const socket = await (flags.connect === undefined
    ? dialLocal(flags.stateDir)
    : dialRemote(flags.connect, flags));
  return new LeanChannel(contract, socket);
}

async function dialLocal(given = namedStateDir()): Promise<Socket> {
  // A member of the control group means the system's daemon, unless they run one of their own.
  const folders = given === undefined ? [...new Set([defaultStateDir(), SYSTEM_STATE_DIR])] : [given];
  for (const folder of folders) {
    const socket = (await dialFile(folder)) ?? (await dialSpare(folder));
    if (socket) return socket;
  }
  throw new NoDaemon(
    `no daemon is running with ${folders.join(' or ')}; if it has another, give its --state-dir`,
  );
}

async function dialFile(stateDir: string): Promise<Socket | undefined> {
  try {
    const { path, release } = socketAddress(stateDir);
    return await opened(connect(path), 'connect').finally(release);
  } catch (error) {
    if (NOT_LISTENING_CODES.has(errorCode(error) ?? '')) return undefined;
    const hint =
      errorCode(error) === 'EACCES' ? '; it is for its owner, and the group named in [control]' : '';
    throw new Error(`cannot use ${socketPath(stateDir)}: ${causeOf(error)}${hint}`, { cause: error });
  }
}

async function dialSpare(stateDir: string): Promise<Socket | undefined> {
  const socket = await opened(connect(await fallbackSocketAddress(stateDir)), 'connect').catch(
    () => undefined,
  );
  if (!socket) return undefined;
  // Anybody can take an abstract name.
  const { uid } = (await import('../../linux/peer.js')).peerCredentials(socket);
  const owner = existsSync(stateDir) ? statSync(stateDir).uid : undefined;
  if ([0, process.geteuid?.(), owner].includes(uid)) return socket;
  socket.destroy();
  return undefined;
}

async function dialRemote(target: string, { cert, key, ca }: ConnectionFlags): Promise<Socket> {
  const { host, port } = (await import('../../model/address.js')).splitHostPort(target) ?? {};
  if (host === undefined || !port) throw new Error('--connect takes HOST:PORT');
  if (!cert || !key || !ca) throw new Error('--connect needs --cert, --key and --ca');
  const files = { cert: readFileSync(cert), key: readFileSync(key), ca: readFileSync(ca) };
  const tls = await import('node:tls');
  try {
    const servername = isIP(host) ? undefined : host;
    return await opened(
      tls.connect({ host, port, servername, ...files, ALPNProtocols: ['h2'] }),
      'secureConnect',
    );
  } catch (error) {
    const Failure = errorCode(error) === 'ECONNREFUSED' ? NoDaemon : Error;
    throw new Failure(`cannot connect to ${target}: ${causeOf(error)}`);
  }
}

async function opened(socket: Socket, event: 'connect' | 'secureConnect'): Promise<Socket> {
  const timer = setTimeout(() => socket.destroy(new Error('timed out')), CONNECT_TIMEOUT_MS);
  await once(socket, event).finally(() => clearTimeout(timer));
  // The channel reports an error, but takes over only a moment later.
  return socket.on('error', () => undefined);
}
