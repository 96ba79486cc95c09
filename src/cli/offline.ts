import type { Command } from 'commander';
import { loadConfig, loadSettings } from '../daemon/load.js';
import { systemClock } from '../linux/clock.js';
import type { Config, Service } from '../model/config.js';
import type { PoolMember, PoolSources, Resolver } from '../model/pool.js';
import { createResolver } from '../pools/resolver.js';
import { makeLog, type Log } from '../util/log.js';
import { errorMessage, printable, redactUrl } from '../util/text.js';
import { EXIT_REFUSED, newCommand, parseAndRun, printDiagnostics } from './arguments.js';

/** A config that was read by a command that needs no daemon. */
export interface OfflineConfig {
  readonly config: Config;
  /** False if ballast.conf has `set-sysctls = no`. */
  readonly setSysctls: boolean;
  /** Either file configures BGP. */
  readonly usesBgp: boolean;
  readonly resolver: Resolver;
  /** Warnings and errors go to standard error. */
  readonly log: Log;
  /** Reads each service's pool once. Reports the failures, and then resolves to undefined. */
  readPools(): Promise<ReadonlyMap<Service, readonly PoolMember[]> | undefined>;
}

export function offlineCommand(name: string, description: string): Command {
  return newCommand(`ballast ${name}`, description)
    .argument('<config>', 'an ldirectord.cf, a pybal.conf or a keepalived.conf')
    .option(
      '--settings <file>',
      "the daemon's settings (default: /etc/ballast/ballast.conf, if it is there)",
    );
}

/** Reads the files that the command line names, prints their diagnostics, and runs `action` if they are sound. */
export function runOffline(
  command: Command,
  args: string[],
  action: (read: OfflineConfig) => Promise<number>,
  { isPreview = false } = {},
): Promise<number> {
  return parseAndRun(command, args, async () => {
    const read = await readOffline(
      command.args[0] ?? '',
      command.opts<{ settings?: string }>().settings,
      isPreview,
    );
    return read ? action(read) : EXIT_REFUSED;
  });
}

/** Prints the diagnostics of both files. Undefined if either is refused. */
export async function readOffline(
  file: string,
  settingsFile: string | undefined,
  isPreview = false,
): Promise<OfflineConfig | undefined> {
  const resolver = createResolver({ clock: systemClock });
  const loaded = await loadConfig(file, resolver, { isPreview });
  const settings = await loadSettings(settingsFile);
  printDiagnostics([...loaded.diagnostics, ...settings.diagnostics]);
  if (!loaded.value || !settings.value) return undefined;

  const { config } = loaded.value;
  const { etcd, setSysctls } = settings.value;
  const log = makeLog((level, message) => {
    if (level === 'warn' || level === 'error') process.stderr.write(`${printable(message)}\n`);
  });
  const readPools = async (): ReturnType<OfflineConfig['readPools']> => {
    if (!config.services.some(({ pool }) => pool)) return new Map();
    const { createPoolSources } = await import('../pools/sources.js');
    const sources = createPoolSources({ clock: systemClock, log, resolver, stateDir: undefined, etcd });
    return readEachPool(file, config.services, sources).finally(() => sources.close());
  };
  const usesBgp = (settings.value.bgp ?? config.bgp) !== undefined;
  return { config, setSysctls, usesBgp, resolver, log, readPools };
}

async function readEachPool(
  file: string,
  services: readonly Service[],
  sources: PoolSources,
): ReturnType<OfflineConfig['readPools']> {
  const pools = new Map<Service, readonly PoolMember[]>();
  let failed = false;
  const read = async (service: Service): Promise<void> => {
    if (!service.pool) return;
    try {
      pools.set(service, await sources.once(service.pool.source));
    } catch (error) {
      failed = true;
      const message = `cannot read the pool ${redactUrl(service.pool.source.url)}: ${errorMessage(error)}`;
      printDiagnostics([{ severity: 'error', file, line: service.line, message }]);
    }
  };
  await Promise.all(services.map(read));
  return failed ? undefined : pools;
}
