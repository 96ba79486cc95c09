import { resolve } from 'node:path';
import type { Settings } from '../config/settings/settings.js';
import { cutOffLine } from '../config/truncation.js';
import { isBeingWritten } from '../linux/file-watch.js';
import type { Dataplane } from '../model/dataplane.js';
import type { Diagnostic, Parsed } from '../model/diagnostic.js';
import type { Resolver } from '../model/pool.js';
import { serviceKey } from '../model/table.js';
import type { DaemonOptions, LoadedConfig } from './context.js';
import { loadConfig, loadSettings, refused } from './load.js';

/** All that a daemon reads. It takes effect whole or not at all. */
export interface Files {
  readonly configs: readonly LoadedConfig[];
  readonly settings: Settings;
}

/** Reads every file once. `running` holds the versions in force, against which a new one may look unfinished. */
export async function loadFiles(
  { configPaths, settingsPath, dataplane }: DaemonOptions,
  resolver: Resolver,
  running: readonly LoadedConfig[],
): Promise<Parsed<Files>> {
  const settings = await loadSettings(settingsPath);
  const diagnostics = [...settings.diagnostics];
  const configs: LoadedConfig[] = [];
  for (const path of configPaths) {
    const before = running.find((loaded) => loaded.path === resolve(path));
    const load = (): Promise<Parsed<LoadedConfig>> => loadConfig(path, resolver, dataplane === 'proxy');
    const parsed = await (before ? loadAgain(path, before, load) : load());
    diagnostics.push(...parsed.diagnostics);
    if (parsed.value) configs.push(parsed.value);
  }
  const whole = settings.value !== undefined && configs.length === configPaths.length;
  return { value: whole ? { configs, settings: settings.value } : undefined, diagnostics };
}

export const STILL_BEING_WRITTEN = 'another program is still writing the file';

async function loadAgain(
  path: string,
  before: LoadedConfig,
  load: () => Promise<Parsed<LoadedConfig>>,
): Promise<Parsed<LoadedConfig>> {
  if (await isBeingWritten(path)) return refused(path, 1, STILL_BEING_WRITTEN);
  const parsed = await load();
  if (!parsed.value) return parsed;
  if (parsed.value.config.services.length === 0 && before.config.services.length > 0) {
    return refused(path, 1, 'the file has no service left; to take them all away, stop the daemon');
  }
  const line = cutOffLine(before.text, parsed.value.text);
  if (line === undefined) return parsed;
  return refused(path, line, 'the file looks cut off in this line; if it is whole, end it with a line break');
}

/** Services that the data plane cannot honour, or that two files both define. */
export function objections(configs: readonly LoadedConfig[], dataplane: Dataplane): Diagnostic[] {
  const owners = new Map<string, string>();
  return configs.flatMap(({ path, config }) =>
    config.services.flatMap(({ entry, line }): Diagnostic[] => {
      const key = serviceKey(entry.id);
      const owner = owners.get(key);
      owners.set(key, owner ?? `${path}:${line}`);
      const message =
        owner === undefined ? dataplane.refusal(entry) : `${key} is already defined at ${owner}`;
      return message === undefined ? [] : [{ severity: 'error', file: path, line, message }];
    }),
  );
}
