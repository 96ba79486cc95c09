import { isDetached, startDetached } from '../../daemon/detach.js';
import { excerpt } from '../../util/text.js';
import { packageVersion } from '../../util/version.js';
import { EXIT_REFUSED, parseAndRun } from '../arguments.js';
import { flagsWithoutEffect, keepalivedCommand, type KeepalivedFlags } from './flags.js';
import { sortArguments } from './getopt.js';
import { SIGNALS } from './signals.js';

/** The release whose behaviour Ballast follows. Exporters choose by this line how to read the dumps. */
const VERSION_LINE = `Keepalived v2.2.7 (Ballast ${packageVersion()})`;

/** keepalived's command line. */
export async function main(args: string[]): Promise<number> {
  if (args[0] === '--genhash' || args[0] === '-T') return (await import('./genhash.js')).main(args.slice(1));
  const command = keepalivedCommand();
  const isDaemon = isDetached();
  const { options, surplus } = sortArguments(command.options, args);
  let isParsed = false;
  const status = await parseAndRun(command, options, async () => {
    isParsed = true;
    const flags = command.opts<KeepalivedFlags>();
    if (flags.version) return printVersion();
    if (flags.signum !== undefined) return printSignal(flags.signum);
    if (command.getOptionValue('genhash')) throw new Error('--genhash must be the first option');
    if (flags.namespace !== undefined)
      throw new Error(
        '--namespace is not supported; start it with "ip netns exec", and give it a --pid of its own',
      );
    if (surplus.length > 0 && !isDaemon)
      process.stderr.write(
        `keepalived: ignoring ${excerpt(surplus.join(' '))}; the configuration is ${flags.useFile}, unless -f names another\n`,
      );
    if (flags.configId !== undefined) process.env.BALLAST_CONFIG_ID = flags.configId;
    if (flags.configTest !== undefined) return (await import('./config-test.js')).testConfig(flags);
    if (!flags.dontFork && !isDaemon) return startDetached('keepalived', args);
    const remarks = flagsWithoutEffect(command).map((flag) => `${flag} has no effect in Ballast`);
    return (await import('./serve.js')).serve(flags, VERSION_LINE, remarks);
  });
  // keepalived has 1 for a wrong command line.
  return !isParsed && status === EXIT_REFUSED ? 1 : status;
}

function printVersion(): number {
  process.stderr.write(
    `${VERSION_LINE}\n\nconfigure options: --enable-json\n\nConfig options:  LVS VRRP VRRP_AUTH VRRP_VMAC JSON\n`,
  );
  return 0;
}

function printSignal(name: string): number {
  if (!Object.hasOwn(SIGNALS, name))
    throw new Error(`--signum takes one of ${Object.keys(SIGNALS).join(', ')}`);
  process.stdout.write(`${SIGNALS[name as keyof typeof SIGNALS]}\n`);
  return 0;
}
