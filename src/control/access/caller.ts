import type { Socket } from 'node:net';
import type { PeerCredentials, Role } from '../public/rpc.js';

/** The limit applies to the Unix socket and to TCP separately. */
export const MOST_CONNECTIONS = 64;

/** The caller at the other end of a connection. Its role can change while it is connected. */
export interface ConnectedCaller {
  readonly name: string;
  readonly credentials?: PeerCredentials;
  /** Read at each call. A caller without a role is refused every call. */
  readonly role: () => Role | undefined;
}

/** Takes over a connection, from which nothing has been read. */
export type ConnectionHandler = (socket: Socket, caller: ConnectedCaller) => void;
