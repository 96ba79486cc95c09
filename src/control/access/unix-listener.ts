import { chmodSync, chownSync, existsSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import type { Log } from '../../util/log.js';
import type { ControlSettings } from '../public/control-settings.js';
import type { PeerCredentials, Role } from '../public/rpc.js';
import { describePeer, groupId } from '../../linux/accounts.js';
import { MOST_CONNECTIONS, type ConnectionHandler } from './caller.js';
import { causeOf } from './cause.js';
import { listen } from './listen.js';
import { socketAddress, socketPath, fallbackSocketAddress } from './socket-address.js';

export interface UnixListenerOptions {
  readonly stateDir: string;
  readonly log: Log;
  /** Rate-limited, for lines that any caller can cause. */
  readonly callerLog: Log;
  readonly peerCredentials: (socket: Socket) => PeerCredentials;
  readonly onConnection: ConnectionHandler;
}

/** The Unix socket. Its mode keeps others out, and each caller's credentials are checked as well. */
export class UnixListener {
  private server: Server | undefined;
  private file: ReturnType<typeof socketAddress> | undefined;
  private group: { readonly id: number; readonly role: Role } | undefined;
  private readonly connections = new Map<Socket, PeerCredentials>();

  constructor(private readonly parts: UnixListenerOptions) {}

  /** Never rejects: the director must keep running even without its socket. */
  async open(): Promise<void> {
    const { stateDir, log } = this.parts;
    try {
      this.file = socketAddress(stateDir);
      // The state folder is locked, so a socket in it was left by a daemon that was killed.
      rmSync(this.file.path, { force: true });
      await this.listenAt(this.file.path);
    } catch (error) {
      this.file?.release();
      this.file = undefined;
      const problem = `cannot make ${socketPath(stateDir)}: ${causeOf(error)}`;
      await this.listenAt(await fallbackSocketAddress(stateDir)).then(
        () => log.warn(`${problem}; the commands still work, through an abstract socket`),
        () => log.error(`${problem}; the commands cannot reach this daemon`),
      );
    }
  }

  /** Whether its socket has been deleted, so that no command can reach it. */
  get isDeleted(): boolean {
    return this.file !== undefined && !existsSync(this.file.path);
  }

  async configure({ group }: ControlSettings): Promise<void> {
    const { log } = this.parts;
    const id = group && (await groupId(group.name));
    if (group && id === undefined)
      log.error(`there is no group "${group.name}" to give the control socket to`);
    this.group = group && id !== undefined ? { id, role: group.role } : undefined;
    for (const [socket, peer] of this.connections) if (!this.roleOf(peer)) socket.destroy();
    if (!this.file) return;
    try {
      chmodSync(this.file.path, 0o600);
      if (!this.group) return;
      chownSync(this.file.path, -1, this.group.id);
      chmodSync(this.file.path, 0o660);
    } catch (error) {
      log.error(`cannot set who may use ${socketPath(this.parts.stateDir)}: ${causeOf(error)}`);
    }
  }

  /** Takes no more connections, and removes the socket. */
  close(): void {
    this.server?.close();
    this.file?.release();
  }

  private async listenAt(path: string): Promise<void> {
    const server = createServer({ pauseOnConnect: true }, (socket) => {
      socket.on('error', () => socket.destroy());
      this.admit(socket).catch((error: unknown) => {
        this.parts.callerLog.warn(`refused a connection to the control socket: ${causeOf(error)}`);
        socket.destroy();
      });
    });
    await listen(server, { path }, this.parts.callerLog);
    this.server = server;
  }

  private async admit(socket: Socket): Promise<void> {
    const peer = this.parts.peerCredentials(socket);
    if (!this.roleOf(peer)) throw new Error(`uid ${peer.uid} has no rights`);
    // Root and the daemon's user have a limit of their own, so that other users cannot lock them out.
    const peers = [...this.connections.values()].filter(({ uid }) => isOwner(uid) === isOwner(peer.uid));
    if (peers.length >= MOST_CONNECTIONS) throw new Error(`${MOST_CONNECTIONS} are open already`);
    this.connections.set(socket, peer);
    socket.once('close', () => this.connections.delete(socket));
    this.parts.onConnection(socket, {
      name: await describePeer(peer),
      credentials: peer,
      role: () => this.roleOf(peer),
    });
  }

  private roleOf({ uid, gids }: PeerCredentials): Role | undefined {
    if (isOwner(uid)) return 'admin';
    return this.group && gids.includes(this.group.id) ? this.group.role : undefined;
  }
}

function isOwner(uid: number): boolean {
  return uid === 0 || uid === process.geteuid?.();
}
