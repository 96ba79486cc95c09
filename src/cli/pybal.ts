import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Daemon } from '../daemon/daemon.js';
import { takeProcessName } from '../daemon/pid-file.js';
import { newCommand, parseAndRun } from './arguments.js';
import { addRunFlags, daemonOptions, runInForeground, type RunFlags } from './foreground.js';

interface PybalFlags extends RunFlags {
  readonly conf: string;
  readonly dryrun?: boolean;
  readonly debug?: boolean;
}

/** PyBal's command line, with the options of `ballast run` added. As PyBal does, it logs to standard error. */
export function main(args: string[]): Promise<number> {
  const command = addRunFlags(
    newCommand('pybal', 'Run Ballast in the foreground, in place of PyBal. SIGHUP reloads.')
      .option('-c, --conf <file>', 'the services', '/etc/pybal/pybal.conf')
      .option('-n, --dryrun', 'check and log, but change no table and announce nothing')
      .option('-d, --debug', 'the same as --verbose'),
  );
  return parseAndRun(command, args, async () => {
    const flags = command.opts<PybalFlags>();
    takeProcessName('pybal');
    // A dry run must neither wait for the real daemon's state folder nor change what that has saved.
    const needsScratch = flags.dryrun && command.getOptionValueSource('stateDir') === 'default';
    const scratch = needsScratch ? await mkdtemp(join(tmpdir(), 'ballast-dry-run-')) : undefined;
    const options = daemonOptions({ ...flags, stateDir: scratch ?? flags.stateDir }, [flags.conf]);
    try {
      return await runInForeground(
        { ...flags, verbose: flags.verbose ?? flags.debug, logToStderr: true },
        (events) => {
          if (!flags.dryrun) return Daemon.start(options, events);
          events.log('pybal').warn('dry run: no table is changed, and nothing is announced');
          return Daemon.start({ ...options, dataplane: 'dry-run' }, events);
        },
      );
    } finally {
      if (scratch !== undefined) await rm(scratch, { recursive: true, force: true });
    }
  });
}
