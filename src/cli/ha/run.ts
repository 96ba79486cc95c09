import { hostname } from 'node:os';
import { text } from 'node:stream/consumers';
import type { NodeOptions } from '../../daemon/ha/dependencies.js';
import { DEFAULT_HA_DIRECTORY } from '../../daemon/ha/files.js';
import { ClusterNode } from '../../daemon/ha/node.js';
import { decodeTrial, takeRestartState } from '../../daemon/ha/restart-state.js';
import { TRIAL_FLAG } from '../../daemon/ha/restart.js';
import { EXIT_REFUSED, newCommand, Option, parseAndRun, printDiagnostics } from '../arguments.js';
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
      .option('--node <name>', "this node's name in ha.cf (default: uname -n)")
      // A daemon runs its own command line with this before a restart in place.
      .addOption(new Option(TRIAL_FLAG).hideHelp()),
  ).addHelpText('after', SIGNALS);
  return parseAndRun(command, args, () => {
    const flags = command.opts<RunFlags & { configDir: string; node?: string; trial?: boolean }>();
    const node = (flags.node ?? hostname()).toLowerCase();
    const options = { ...daemonOptions(flags, []), configDir: flags.configDir, node };
    if (flags.trial) return runTrial(options);
    const inherited = takeRestartState();
    return runInForeground(flags, (events, closeLog) =>
      ClusterNode.start({ ...options, inherited }, events, closeLog),
    );
  });
}

async function runTrial(options: NodeOptions): Promise<number> {
  const { tryStart } = await import('../../daemon/ha/restart-trial.js');
  const errors = await tryStart(options, decodeTrial(await text(process.stdin)));
  printDiagnostics(errors);
  return errors.length > 0 ? EXIT_REFUSED : 0;
}
