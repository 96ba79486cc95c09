import { hostname } from 'node:os';
import { DEFAULT_HA_DIRECTORY } from '../../daemon/ha/files.js';
import { ClusterNode } from '../../daemon/ha/node.js';
import { newCommand, parseAndRun } from '../arguments.js';
import { addRunFlags, daemonOptions, runInForeground, type RunFlags } from '../foreground.js';

const SIGNALS = `
Signals:
  SIGHUP           read authkeys, haresources and the service files again; a refused file changes nothing
  SIGTERM, SIGINT  hand the resources to the other nodes, and leave the cluster
  SIGUSR2          the same, but the table stays as it is`;

export function main(args: string[]): Promise<number> {
  const command = addRunFlags(
    newCommand(
      'ballast ha run',
      'Run one node of a cluster: the heartbeat, the resource manager and the director.',
    )
      .option('--config-dir <dir>', 'holds ha.cf, authkeys and haresources', DEFAULT_HA_DIRECTORY)
      .option('--node <name>', "this node's name in ha.cf (default: uname -n)"),
  ).addHelpText('after', SIGNALS);
  return parseAndRun(command, args, () => {
    const flags = command.opts<RunFlags & { configDir: string; node?: string }>();
    const node = (flags.node ?? hostname()).toLowerCase();
    const options = { ...daemonOptions(flags, []), configDir: flags.configDir, node };
    return runInForeground(flags, (events) => ClusterNode.start(options, events));
  });
}
