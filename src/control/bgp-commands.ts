import type { BgpCommands } from '../bgp/public/bgp.js';
import type { Bgp } from './contract.js';
import type { DaemonAccess } from './daemon-access.js';
import { bgpMessage } from './messages.js';
import { RpcError } from './public/rpc.js';

/** Runs a command of `ballast bgp`, and replies with the state that it leads to. */
export async function runBgpCommand(
  daemon: DaemonAccess,
  command: (bgp: BgpCommands) => Promise<void>,
): Promise<Bgp> {
  const commands = daemon.bgpCommands();
  if (commands) await command(commands);
  const status = daemon.bgpStatus();
  if (!status) throw new RpcError('FAILED_PRECONDITION', 'BGP is not configured');
  return bgpMessage(status);
}
