import { Daemon } from '../daemon/daemon.js';
import { newCommand, parseAndRun } from './arguments.js';
import { addRunFlags, daemonOptions, runInForeground, type RunFlags } from './foreground.js';

const SIGNALS = `
Signals:
  SIGHUP           read the files again; a refused file changes nothing
  SIGTERM, SIGINT  withdraw the routes, take the services out of the table unless cleanstop=no, and exit
  SIGUSR2          exit for a restart or upgrade: the table stays as it is`;

export function main(args: string[]): Promise<number> {
  const command = addRunFlags(
    newCommand('ballast run', 'Check the real servers, and keep the table true to their health.'),
  )
    .argument('<config>', 'an ldirectord.cf, a pybal.conf or a keepalived.conf')
    .addHelpText('after', SIGNALS);
  return parseAndRun(command, args, () => {
    const flags = command.opts<RunFlags>();
    return runInForeground(flags, (events) => Daemon.start(daemonOptions(flags, command.args), events));
  });
}
