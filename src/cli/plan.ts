import { planService } from '../director/plan.js';
import { systemClock } from '../linux/clock.js';
import type { Service } from '../model/config.js';
import { formatChange } from '../model/ipvsadm.js';
import { reconcileTables } from '../model/reconcile.js';
import { serviceKey, type TableService } from '../model/table.js';
import type { Log } from '../util/log.js';
import { errorMessage } from '../util/text.js';
import { EXIT_REFUSED } from './arguments.js';
import { offlineCommand, runOffline } from './offline.js';

interface PlanFlags {
  readonly diff?: boolean;
  readonly json?: boolean;
  readonly stateDir?: string;
}

export function main(args: string[]): Promise<number> {
  const command = offlineCommand('plan', 'Print the table if every check passed, as lines for "ipvsadm -R".')
    .option('--diff', "print only what would change in the live table: the daemon's, or else the kernel's")
    .option('--state-dir <dir>', 'the state folder of the daemon to compare with (default: as for status)')
    .option('--json', 'print the changes as JSON');
  return runOffline(
    command,
    args,
    async (read) => {
      const flags = command.opts<PlanFlags>();
      const pools = await read.readPools();
      if (!pools) return EXIT_REFUSED;
      const { services } = read.config;
      const live = flags.diff ? await liveTable(flags.stateDir, services, read.log) : [];
      const liveByKey = new Map(live.map((each) => [serviceKey(each.service.id), each]));
      const wanted = services.map((service) =>
        planService(service, pools.get(service) ?? [], liveByKey.get(serviceKey(service.entry.id))),
      );
      const changes = reconcileTables(live, wanted);
      const lines = flags.json ? [JSON.stringify({ changes })] : changes.map(formatChange);
      process.stdout.write(lines.map((line) => `${line}\n`).join(''));
      return 0;
    },
    { isPreview: true },
  );
}

async function liveTable(
  stateDir: string | undefined,
  listed: readonly Service[],
  log: Log,
): Promise<TableService[]> {
  const { fetchLiveTable } = await import('./client/live-table.js');
  const daemons = await fetchLiveTable(stateDir);
  if (!(daemons instanceof Error)) return daemons;

  // Without a daemon, only the file's own services are known to be ours.
  const { openDataplane } = await import('../dataplane/open.js');
  const kernel = await openDataplane('ipvs', { clock: systemClock, log }).catch((error: unknown) => {
    throw new Error(`${daemons.message}; and ${errorMessage(error)}`);
  });
  const ours = new Set(listed.map(({ entry }) => serviceKey(entry.id)));
  const services = (await kernel.readServices()).filter(({ id }) => ours.has(serviceKey(id)));
  return Promise.all(
    services.map(async (service) => ({ service, servers: (await kernel.readServers(service.id)) ?? [] })),
  );
}
