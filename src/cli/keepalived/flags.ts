import type { Command } from 'commander';
import type { Endpoint } from '../../model/address.js';
import { SYSLOG_FACILITIES } from '../../model/alerts.js';
import { InvalidArgumentError, newCommand, Option } from '../arguments.js';
import { endpointArgument } from '../foreground.js';

export const DEFAULT_PID_FILE = '/run/keepalived.pid';
const DAEMON_FACILITY = 3;

/** Commander names each after its long form. */
export interface KeepalivedFlags {
  readonly useFile: string;
  readonly allConfig?: boolean;
  readonly vrrp?: boolean;
  readonly check?: boolean;
  readonly logConsole?: boolean;
  readonly logFacility: number;
  readonly syslog: boolean;
  readonly umask?: number;
  readonly dontReleaseVrrp?: boolean;
  readonly dontReleaseIpvs?: boolean;
  readonly dontFork?: boolean;
  readonly dumpConf?: boolean;
  readonly pid: string;
  readonly vrrp_pid: string;
  readonly checkers_pid: string;
  readonly namespace?: string;
  readonly configId?: string;
  readonly signum?: string;
  readonly configTest?: boolean | string;
  readonly version?: boolean;
  readonly settings?: string;
  readonly stateDir?: string;
  readonly listen?: Endpoint;
  readonly dataplane: 'ipvs' | 'proxy';
}

/** They ask for what Ballast does anyway. */
const ALWAYS_SO = ['-D, --log-detail', '-R, --dont-respawn', '-X, --release-vips', '-B, --no_bfd', '--all'];
/** They draw a warning. */
const WITHOUT_EFFECT = [
  '-x, --snmp',
  '-A, --snmp-agent-socket <file>',
  '-a, --address-monitoring',
  '-b, --bfd_pid <file>',
  '-m, --core-dump',
  '-M, --core-dump-pattern [pattern]',
];

export function keepalivedCommand(): Command {
  const command = newCommand('keepalived', 'Run Ballast in place of keepalived.')
    .option('-f, --use-file <file>', 'the configuration', '/etc/keepalived/keepalived.conf')
    .option('-e, --all-config', 'refuse an include that matches no file')
    .option('-P, --vrrp', 'run only the VRRP instances')
    .option('-C, --check', 'run only the virtual servers')
    .option('-n, --dont-fork', 'stay in the foreground')
    .option('-l, --log-console', 'log to standard error too')
    .addOption(
      new Option(
        '-S, --log-facility <facility>',
        'the syslog facility: 0 to 7 for local0 to local7, or a name',
      )
        .argParser(facilityArgument)
        .default(DAEMON_FACILITY, 'daemon'),
    )
    .option('-G, --no-syslog', 'do not log to syslog')
    .option('-d, --dump-conf', 'write the dumps of SIGUSR1 at the start')
    .option('-u, --umask <mask>', 'the umask, in octal', umaskArgument)
    .option('-V, --dont-release-vrrp', 'leave the addresses and routes at a stop')
    .option('-I, --dont-release-ipvs', 'leave the table at a stop')
    .option('-p, --pid <file>', 'the pid file', DEFAULT_PID_FILE)
    .option('-r, --vrrp_pid <file>', 'a second pid file, if there are instances', '/run/vrrp.pid')
    .option(
      '-c, --checkers_pid <file>',
      'a third pid file, if there are virtual servers',
      '/run/checkers.pid',
    )
    .option('-i, --config-id <id>', 'the name that @ lines test (default: the host name)')
    .option(
      '-t, --config-test [log]',
      'check the file, and exit with 0, 5 for a complaint, or 6 for insecure scripts; --config-test=LOG appends to LOG',
    )
    .option('--signum <name>', 'print the number of the signal STOP, RELOAD, DATA, STATS or JSON')
    .option('-T, --genhash', 'print the digest of a page; this must come first')
    .option('-v, --version', 'print the version')
    .addOption(new Option('-s, --namespace <name>').hideHelp())
    .option('--settings <file>', 'as for "ballast run", like the next three')
    .option('--state-dir <dir>', 'holds the control socket and all that is saved')
    .option('--listen <addr:port>', 'serve the dashboard and /metrics', endpointArgument)
    .addOption(new Option('--dataplane <kind>', 'what forwards').choices(['ipvs', 'proxy']).default('ipvs'));
  for (const flags of [...ALWAYS_SO, ...WITHOUT_EFFECT]) command.addOption(new Option(flags).hideHelp());
  return command;
}

/** Of those that a parsed command was given. */
export function flagsWithoutEffect(command: Command): string[] {
  return command.options
    .filter(
      (option) => WITHOUT_EFFECT.includes(option.flags) && command.getOptionValue(option.attributeName()),
    )
    .flatMap(({ long }) => long ?? []);
}

function facilityArgument(text: string): number {
  const facility = SYSLOG_FACILITIES.get(/^[0-7]$/.test(text) ? `local${text}` : text);
  if (facility === undefined)
    throw new InvalidArgumentError('It must be 0 to 7, local0 to local7, user or daemon.');
  return facility;
}

function umaskArgument(text: string): number {
  if (/^0x[01]?[\da-f]{1,2}$/i.test(text)) return Number(text);
  if (!/^0?[0-7]{1,3}$/.test(text))
    throw new InvalidArgumentError('It must be an octal number, such as 022.');
  return parseInt(text, 8);
}
