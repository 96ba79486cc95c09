import type { Finding } from '../control/contract.js';
import { plural } from '../util/text.js';
import { EXIT_REFUSED, newCommand, Option } from './arguments.js';
import { printJson, printLines, runClientCommand, withClient, type ClientFlags } from './client/command.js';
import { NoDaemon } from './client/connect.js';
import { columns, paint, wantsColour, type Line, type Tone } from './client/terminal.js';

const TONES: Readonly<Record<string, Tone>> = { ok: 'good', skipped: 'dim', warning: 'warn', error: 'bad' };

interface DoctorFlags extends ClientFlags {
  readonly settings?: string;
  readonly dataplane: string;
}

export function main(args: string[]): Promise<number> {
  const dataplane = new Option('--dataplane <kind>', 'with a config: the data plane that will run it');
  const command = newCommand(
    'ballast doctor',
    'Look for the classic mistakes, and name the fix for each. Exits with 1 on an error.',
  )
    .argument('[config]', 'examine this machine for this file, instead of asking the daemon')
    .option('--settings <file>', "with a config: the daemon's settings")
    .addOption(dataplane.choices(['ipvs', 'proxy']).default('ipvs'));
  return runClientCommand<DoctorFlags>(command, args, async (flags) => {
    const [file] = command.args;
    const findings = await (file === undefined ? askDaemon(flags) : examineFile(file, flags));
    if (!findings) return EXIT_REFUSED;
    const colour = wantsColour(process.stdout);
    await (flags.json
      ? printJson({ findings })
      : printLines(linesOf(findings).map((line) => paint(line, colour))));
    return findings.some(({ severity }) => severity === 'error') ? 1 : 0;
  });
}

async function askDaemon(flags: DoctorFlags): Promise<Finding[]> {
  try {
    return await withClient(flags, (client) => client.diagnose());
  } catch (error) {
    if (!(error instanceof NoDaemon) || flags.connect !== undefined) throw error;
    // The machine may be why it is not running.
    const { examineConfig } = await import('../daemon/doctor/examine.js');
    const fix = 'start it, or run "ballast doctor CONFIG" to examine this machine for a file';
    const absence = { rule: 'daemon', severity: 'error', message: error.message, fix };
    return [absence, ...(await examineConfig([], new Map(), flags.dataplane))];
  }
}

/** Undefined if the files were refused. */
async function examineFile(
  file: string,
  { settings, dataplane }: DoctorFlags,
): Promise<Finding[] | undefined> {
  const read = await (await import('./offline.js')).readOffline(file, settings);
  const pools = await read?.readPools();
  if (!read || !pools) return undefined;
  return (await import('../daemon/doctor/examine.js')).examineConfig(read.config.services, pools, dataplane, {
    ...read,
    vrrp: read.config.vrrp,
  });
}

function linesOf(findings: readonly Finding[]): Line[] {
  const rows = findings.flatMap(({ rule, severity, message, fix }): Line[] => [
    [[severity, TONES[severity]], rule, message],
    ...(fix ? [['', '', [`fix: ${fix}`, 'note']] satisfies Line] : []),
  ]);
  const counts = ['error', 'warning'].map((kind) =>
    plural(findings.filter(({ severity }) => severity === kind).length, kind),
  );
  const align = columns(rows);
  // Without the indent of a table.
  return [...rows.map((row) => align(row).slice(1)), [], [counts.join(', ')]];
}
