import type { Socket } from 'node:net';
import type { Clock } from '../../util/clock.js';
import { makeLog, type Log } from '../../util/log.js';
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

const MOST_LINES_A_MINUTE = 20;

/** A log for what outsiders can cause, so that they cannot fill the disk or bury other events. */
export function rateLimited(log: Log, clock: Clock): Log {
  let minuteEndsAt = -Infinity;
  let lines = 0;
  return makeLog((level, message) => {
    if (clock.now() >= minuteEndsAt) [minuteEndsAt, lines] = [clock.now() + 60_000, 0];
    if (++lines < MOST_LINES_A_MINUTE) log[level](message);
    else if (lines === MOST_LINES_A_MINUTE) log[level](`${message} (no more like this for a minute)`);
  });
}
