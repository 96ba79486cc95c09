import { hostname } from 'node:os';
import { join } from 'node:path';
import { refusePublishedKeys } from '../../config/heartbeat/authkeys.js';
import { DEFAULT_HA_DIRECTORY, loadHaFiles } from '../../daemon/ha/files.js';
import { checkPrerequisites } from '../../daemon/ha/prerequisites.js';
import { loadSettings } from '../../daemon/load.js';
import { linkNames, type HaFiles } from '../../heartbeat/public/ha-files.js';
import { plural } from '../../util/text.js';
import { EXIT_REFUSED, newCommand, parseAndRun, printDiagnostics } from '../arguments.js';

interface HaCheckFlags {
  readonly configDir: string;
  readonly node?: string;
  readonly settings?: string;
}

export function main(args: string[]): Promise<number> {
  const command = newCommand(
    'ballast ha check',
    'Check ha.cf, authkeys, haresources and the service files that it names. Exits with 0, or with 2 on an error.',
  )
    .option('--config-dir <dir>', 'holds the three files', DEFAULT_HA_DIRECTORY)
    .option('--node <name>', 'the node that is to use them (default: uname -n)')
    .option(
      '--settings <file>',
      "the daemon's settings (default: /etc/ballast/ballast.conf, if it is there)",
    );
  return parseAndRun(command, args, () => check(command.opts()));
}

async function check({ configDir, node, settings: settingsFile }: HaCheckFlags): Promise<number> {
  const { value: files, diagnostics } = await loadHaFiles(configDir, node?.toLowerCase());
  const settings = await loadSettings(settingsFile);
  const found = [...refusePublishedKeys(diagnostics), ...settings.diagnostics];
  if (files) found.push(...(await checkPrerequisites(files, configDir, settings.value)));
  // Files are often checked on a machine that is not one of the nodes.
  const here = hostname().toLowerCase();
  if (files && node === undefined && files.config.autojoin !== 'any' && !files.config.nodes.includes(here)) {
    const message = `this machine, ${here}, is not a node; here "ballast ha run" needs --node`;
    found.push({ severity: 'warning', file: join(configDir, 'ha.cf'), line: 1, message });
  }
  printDiagnostics(found);
  if (!files || found.some(({ severity }) => severity === 'error')) return EXIT_REFUSED;
  process.stdout.write(`ok: ${summarize(files)}\n`);
  return 0;
}

function summarize({ config, groups }: HaFiles): string {
  const resources = groups?.flatMap((group) => group.resources) ?? [];
  return [
    plural(config.nodes.length, 'node'),
    plural(linkNames(config).length, 'link'),
    ...(config.pings.length > 0 ? [plural(config.pings.length, 'ping node')] : []),
    ...(groups ? [`${plural(resources.length, 'resource')} in ${plural(groups.length, 'group')}`] : []),
  ].join(', ');
}
