// Run by the installed program, on behalf of a daemon that it is to replace. It opens no link and changes nothing.
import { existsSync } from 'node:fs';
import { copyFile, mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { translateHaresources } from '../../config/heartbeat/translate.js';
import { openDataplane } from '../../dataplane/open.js';
import type { HaFiles } from '../../heartbeat/public/ha-files.js';
import { systemClock as clock } from '../../linux/clock.js';
import { linkIndexOf } from '../../linux/datagram.js';
import { createResolver } from '../../pools/resolver.js';
import type { Diagnostic } from '../../util/diagnostic.js';
import { makeLog } from '../../util/log.js';
import { FileReader, unusableServices } from '../files.js';
import { ClusterConfigFile } from './config-file.js';
import type { NodeOptions } from './dependencies.js';
import { loadHaFiles, NO_RESOURCE_LEFT } from './files.js';
import type { RestartTrial } from './restart-state.js';
import { serviceFilesOf } from './service-files.js';

// A daemon loads these only later. An install that lacks any of them is not whole.
import '../../control/rpc/server.js';
import '../../control/service.js';
import '../../heartbeat/thread.js';
import './manager-service.js';

const SILENT_LOG = makeLog(() => undefined);

/** The errors that would keep a daemon from starting, or from keeping the resources as they are. */
export async function tryStart(options: NodeOptions, trial: RestartTrial): Promise<Diagnostic[]> {
  const { value: files, diagnostics } = await loadHaFiles(options.configDir, options.node);
  const found = [...diagnostics];
  if (files) {
    const paths = files.groups
      ? serviceFilesOf(translateHaresources(files), options.node, files.directory)
      : trial.servedPaths;
    found.push(
      ...checkSource(files, trial),
      ...checkDevices(files),
      ...(await checkServices(options, paths)),
    );
    if (!files.groups) found.push(...(await checkStoredConfig(options.stateDir)));
  }
  return found.filter(({ severity }) => severity === 'error');
}

function checkSource(
  { directory, groups }: HaFiles,
  { usesHaresources, hasResources }: RestartTrial,
): Diagnostic[] {
  const file = join(directory, 'haresources');
  if (!hasResources) return [];
  if ((groups !== undefined) !== usesHaresources) {
    return [error(file, 'the file has come or gone, or "crm" has changed, which needs a stop and a start')];
  }
  return groups?.length === 0 ? [error(file, NO_RESOURCE_LEFT)] : [];
}

function checkDevices({ directory, config: { media, watchdog } }: HaFiles): Diagnostic[] {
  const file = join(directory, 'ha.cf');
  const hasLink = media.some(({ kind, device }) =>
    kind === 'serial' ? existsSync(device) : linkIndexOf(device) !== 0,
  );
  return [
    ...(hasLink ? [] : [error(file, 'this machine has none of the links')]),
    ...(watchdog === undefined || existsSync(watchdog)
      ? []
      : [error(file, `there is no watchdog ${watchdog}`)]),
  ];
}

/** Reads ballast.conf too. */
async function checkServices(
  options: NodeOptions,
  configPaths: readonly string[],
): Promise<readonly Diagnostic[]> {
  const reader = new FileReader({ ...options, configPaths }, createResolver({ clock }), SILENT_LOG);
  const { value: files, diagnostics } = await reader.readFirst();
  if (!files || configPaths.length === 0) return diagnostics;
  const dataplane = await openDataplane(options.dataplane, { clock, log: SILENT_LOG });
  const unusable = unusableServices(files.configs, dataplane);
  await dataplane.close();
  return unusable;
}

/** It reads a copy, as loading a file also removes the temporary files of the running daemon's writes. */
async function checkStoredConfig(stateDir: string): Promise<Diagnostic[]> {
  const path = join(stateDir, 'cluster', 'config.json');
  if (!existsSync(path)) return [];
  const folder = await mkdtemp(join(stateDir, 'trial-'));
  const copy = join(folder, 'config.json');
  try {
    await copyFile(path, copy);
    const { unreadable } = await new ClusterConfigFile(copy, SILENT_LOG).load();
    return unreadable === undefined ? [] : [error(path, unreadable.replace(`${copy}: `, ''))];
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

function error(file: string, message: string): Diagnostic {
  return { severity: 'error', file, line: 1, message };
}
