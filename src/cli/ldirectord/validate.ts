import { resolve } from 'node:path';
import { parseEndpoint } from '../../config/settings/section.js';
import type { DaemonOptions, LoadedConfig } from '../../daemon/context.js';
import { FileReader, unusableServices } from '../../daemon/files.js';
import { instanceStateDir, type Instance } from '../../daemon/instance.js';
import type { Invocation } from '../../daemon/ldirectord-arguments.js';
import { defaultStateDir } from '../../daemon/state-dir.js';
import { openDataplane } from '../../dataplane/open.js';
import { systemClock as clock } from '../../linux/clock.js';
import { createResolver } from '../../pools/resolver.js';
import { diagnosticLine } from '../../report/ldirectord/wording.js';
import { logFile } from '../../report/log-output.js';
import type { Diagnostic } from '../../util/diagnostic.js';
import { makeLog } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';

export const EXIT_CONFIG_ERROR = 2;

export function printDiagnostics(diagnostics: readonly Diagnostic[]): void {
  process.stderr.write(diagnostics.map((found) => `${diagnosticLine(found)}\n`).join(''));
}

export function daemonOptions(
  { dataplane, listen, settings, stateDir }: Invocation,
  instance: Instance,
): DaemonOptions {
  const endpoint = listen === undefined ? undefined : parseEndpoint(listen);
  if (listen !== undefined && !endpoint)
    throw new Error('--listen must be ADDRESS:PORT, such as 127.0.0.1:9090');
  return {
    configPaths: [resolve(instance.configPath)],
    dataplane,
    settingsPath: settings && resolve(settings),
    stateDir: resolve(stateDir ?? instanceStateDir(defaultStateDir(), instance.name)),
    listen: endpoint,
    writesLogFile: true,
  };
}

/** Prints what is wrong with the files. False if a daemon would refuse them, so that none is stopped in vain. */
export async function validate(
  options: DaemonOptions,
  purpose: 'reload' | 'start' | 'foreground',
): Promise<boolean> {
  const reader = new FileReader(
    options,
    createResolver({ clock }),
    makeLog(() => undefined),
  );
  const { value: files, diagnostics } = await reader.readFirst();
  printDiagnostics(diagnostics.filter(({ severity }) => severity !== 'note'));
  if (!files) return false;
  // A reload need not name the daemon's data plane, and the daemon refuses what that cannot honour.
  const refusals = purpose === 'reload' ? [] : await dataplaneRefusals(options, files.configs);
  if (purpose !== 'foreground')
    for (const loaded of files.configs) refusals.push(...(await logRefusals(loaded)));
  printDiagnostics(refusals);
  return refusals.length === 0;
}

async function dataplaneRefusals(
  options: DaemonOptions,
  configs: readonly LoadedConfig[],
): Promise<Diagnostic[]> {
  const dataplane = await openDataplane(options.dataplane, { clock, log: makeLog(() => undefined) });
  const refusals = unusableServices(configs, dataplane);
  await dataplane.close();
  return refusals;
}

/** A daemon in the background has nowhere to say that it cannot log. */
async function logRefusals({ path, text, config }: LoadedConfig): Promise<Diagnostic[]> {
  const destination = config.hooks.logFile;
  try {
    if (destination?.startsWith('/')) await (await logFile(destination)).close();
    return [];
  } catch (error) {
    const line = text.split('\n').findLastIndex((each) => /^\s*logfile\b/i.test(each)) + 1;
    return [{ severity: 'error', file: path, line, message: `cannot open the log: ${errorMessage(error)}` }];
  }
}
