// PLACEHOLDER: its owner replaces this file.
import type { Command } from 'commander';
import type { RpcChannel, RpcContract } from '../../model/rpc.js';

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
  return command;
}

export async function openChannel(_contract: RpcContract, _flags: ConnectionFlags): Promise<RpcChannel> {
  throw new NoDaemon('not written yet');
}
