import type { Account } from '../checks/public/probe.js';

/** A program that is told of a change. It is run without a shell. */
export interface Hook {
  /** The directive, for the log. */
  readonly name: string;
  readonly program: string;
  readonly arguments: readonly string[];
  readonly account?: Account | undefined;
}

/** A named pipe that gets a line for each change of state. */
export interface NotifyFifo {
  readonly path: string;
  readonly about: readonly ('vrrp' | 'services')[];
  /** Of a pipe that has to be made. */
  readonly owner: Account | undefined;
  /** Runs for as long as the daemon, with the path as its last argument. */
  readonly reader: Hook | undefined;
}

export interface ServerHooks {
  readonly up?: Hook | undefined;
  readonly down?: Hook | undefined;
  /** The first verdict runs no hook if it is this one. */
  readonly presumed?: 'up' | 'down' | undefined;
}

export interface ServiceHooks {
  readonly quorumUp?: Hook | undefined;
  readonly quorumDown?: Hook | undefined;
  /** For the servers that have none of their own. */
  readonly servers?: ServerHooks | undefined;
  /** A stop runs the down hooks of all that is up. */
  readonly downAtStop?: boolean;
}
