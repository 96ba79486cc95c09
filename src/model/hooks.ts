import type { Account } from '../checks/public/probe.js';

/** A program that is told of a change. It is run without a shell. */
export interface Hook {
  /** The directive, for the log. */
  readonly name: string;
  readonly program: string;
  readonly arguments: readonly string[];
  readonly account?: Account | undefined;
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
