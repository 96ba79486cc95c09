import type { Socket } from 'node:net';
import type { Clock } from '../../model/clock.js';
import type { PeerCredentials } from '../../model/control-settings.js';
import { makeLog, type Log } from '../../model/log.js';
import type { Role } from '../../model/rpc.js';

/** For the Unix socket and for TCP, each. */
export const MOST_CONNECTIONS = 64;

/** Who is at the other end of a connection. */
export interface Visitor {
  readonly name: string;
  readonly credentials?: PeerCredentials;
  /** Asked at each call. Undefined may do nothing. */
  readonly role: () => Role | undefined;
}

/** Takes over a connection, from which nothing has been read. */
export type Welcome = (socket: Socket, visitor: Visitor) => void;

const MOST_LINES_A_MINUTE = 20;

/** A log for what outsiders can cause, so that they cannot fill the disk or bury other events. */
export function rationed(log: Log, clock: Clock): Log {
  let minuteEndsAt = -Infinity;
  let lines = 0;
  return makeLog((level, message) => {
    if (clock.now() >= minuteEndsAt) [minuteEndsAt, lines] = [clock.now() + 60_000, 0];
    if (++lines < MOST_LINES_A_MINUTE) log[level](message);
    else if (lines === MOST_LINES_A_MINUTE) log[level](`${message} (no more like this for a minute)`);
  });
}
