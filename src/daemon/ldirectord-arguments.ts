// ldirectord's command line. The daemon reads it too, to recognise the process that a pid file names.
import { parseArgs } from 'node:util';
import { errorMessage } from '../util/text.js';

export const VERBS = ['start', 'stop', 'restart', 'try-restart', 'reload', 'force-reload', 'status'] as const;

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
        debug: { ...flag, short: 'd' },
        help: { ...flag, short: 'h' },
        version: { ...flag, short: 'v' },
        dataplane: value,
        listen: value,
        settings: value,
        'state-dir': value,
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
