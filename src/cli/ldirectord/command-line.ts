import { parseArgs } from 'node:util';
import { errorMessage } from '../../model/text.js';

const VERBS = ['start', 'stop', 'restart', 'try-restart', 'reload', 'force-reload', 'status'] as const;

export const USAGE = `Usage: ballast-ldirectord [-d] [OPTIONS] [CONFIG] ${VERBS.join('|')}
       ballast-ldirectord -h|-v
`;

export const HELP = `${USAGE}
Ballast with ldirectord's command line, pid files, exit codes and log lines.
CONFIG is looked for in /etc/ha.d, in /etc/ha.d/conf, and then as a path. It defaults to ldirectord.cf.

  start                 start the daemon, and return once it is up
  stop                  stop it, and return once it is gone
  restart               stop and start; a file with an error leaves the daemon running
  try-restart           restart, if it is running
  reload, force-reload  apply the changes to the file
  status                exit with 0 if it is running, 3 if it is stopped, 1 if its pid file is stale

Options:
  -d, --debug           stay in the foreground, and log every check to standard error
  -h, -?, --help        print this help
  -v, --version         print the version
  --dataplane, --listen, --settings, --state-dir
                        as for "ballast run"
`;

export interface Invocation {
  readonly verb: (typeof VERBS)[number];
  readonly config: string | undefined;
  readonly debug: boolean;
  readonly dataplane: 'ipvs' | 'proxy';
  readonly listen: string | undefined;
  readonly settings: string | undefined;
  readonly stateDir: string | undefined;
}

export function readCommandLine(
  args: readonly string[],
): Invocation | 'help' | 'version' | { fault: string } {
  const [flag, value] = [{ type: 'boolean' }, { type: 'string' }] as const;
  try {
    const { values, positionals } = parseArgs({
      // Perl takes long options with one dash too.
      args: args.map((arg) => (arg === '-?' ? '-h' : arg.replace(/^-(?=(?:debug|help|version)$)/, '--'))),
      allowPositionals: true,
      options: {
        ...{
          debug: { ...flag, short: 'd' },
          help: { ...flag, short: 'h' },
          version: { ...flag, short: 'v' },
        },
        ...{ dataplane: value, listen: value, settings: value, 'state-dir': value },
      },
    });
    if (values.help) return 'help';
    if (values.version) return 'version';
    const { debug = false, dataplane = 'ipvs', listen, settings, 'state-dir': stateDir } = values;
    const verb = VERBS.find((each) => each === positionals.at(-1));
    if (verb === undefined || positionals.length > 2)
      return { fault: 'expected [CONFIG] and then a command' };
    if (dataplane !== 'ipvs' && dataplane !== 'proxy') return { fault: '--dataplane must be ipvs or proxy' };
    return { verb, config: positionals.at(-2), debug, dataplane, listen, settings, stateDir };
  } catch (error) {
    return { fault: errorMessage(error).replace(/\. To specify.*/s, '') };
  }
}
