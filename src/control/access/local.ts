import { chmodSync, chownSync, existsSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import type { ControlSettings, PeerCredentials } from '../../model/control-settings.js';
import type { Log } from '../../model/log.js';
import type { Role } from '../../model/rpc.js';
import { describePeer, groupId } from './accounts.js';
import { causeOf } from './cause.js';
import { listen } from './listen.js';
import { socketAddress, socketPath, spareSocketAddress } from './socket-address.js';
import { MOST_CONNECTIONS, type Welcome } from './visitor.js';

export interface LocalDoorParts {
  readonly stateDir: string;
  readonly log: Log;
  /** For what outsiders can cause. */
  readonly visitorLog: Log;
  readonly peerCredentials: (socket: Socket) => PeerCredentials;
  readonly welcome: Welcome;
}

/** The Unix socket. Its mode keeps others out, and the kernel's word on each caller is checked as well. */
export class LocalDoor {
  private server: Server | undefined;
  private file: ReturnType<typeof socketAddress> | undefined;
  private group: { readonly id: number; readonly role: Role } | undefined;
  private readonly visitors = new Map<Socket, PeerCredentials>();

  constructor(private readonly parts: LocalDoorParts) {}

  /** Never rejects: a director without its socket still directs. */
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
      await this.listenAt(await spareSocketAddress(stateDir)).then(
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
    for (const [socket, peer] of this.visitors) if (!this.roleOf(peer)) socket.destroy();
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
        this.parts.visitorLog.warn(`refused a connection to the control socket: ${causeOf(error)}`);
        socket.destroy();
      });
    });
    await listen(server, { path }, this.parts.visitorLog);
    this.server = server;
  }

  private async admit(socket: Socket): Promise<void> {
    const peer = this.parts.peerCredentials(socket);
    if (!this.roleOf(peer)) throw new Error(`uid ${peer.uid} has no rights`);
    // A crowd of readers must not lock out the one who can put things right.
    const peers = [...this.visitors.values()].filter(({ uid }) => isOwner(uid) === isOwner(peer.uid));
    if (peers.length >= MOST_CONNECTIONS) throw new Error(`${MOST_CONNECTIONS} are open already`);
    this.visitors.set(socket, peer);
    socket.once('close', () => this.visitors.delete(socket));
    this.parts.welcome(socket, {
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
