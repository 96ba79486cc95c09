import type { Service } from '../model/config.js';
import { kernelLimits } from '../model/stranding.js';
import { parsePoolUrl } from '../pools/public/pool-url.js';
import type { Diagnostic } from '../util/diagnostic.js';
import { plural } from '../util/text.js';
import { printDiagnostics } from './arguments.js';
import { offlineCommand, runOffline } from './offline.js';

export function main(args: string[]): Promise<number> {
  const command = offlineCommand(
    'check',
    'Print every error and warning as FILE:LINE: message. Exits with 0, or with 2 on an error.',
  );
  return runOffline(command, args, async ({ config: { services, vrrp }, setSysctls }) => {
    const file = command.args[0] ?? '';
    for (const { service, severity, message, fix } of kernelLimits(services, () => !setSysctls))
      printDiagnostics([
        { severity, file: service.file ?? file, line: service.line, message: `${message}; ${fix}` },
      ]);
    printDiagnostics(await inspectPoolFiles(services));
    const servers = services.reduce((count, service) => count + service.servers.length, 0);
    const pools = services.filter(({ pool }) => pool).length;
    const counts = [
      plural(services.length, 'service'),
      ...(servers > 0 || pools === 0 ? [plural(servers, 'server')] : []),
      ...(pools > 0 ? [plural(pools, 'pool')] : []),
      ...(vrrp ? [plural(vrrp.instances.length, 'VRRP instance')] : []),
    ];
    process.stdout.write(`ok: ${counts.join(', ')}\n`);
    return 0;
  });
}

/** Pools on other machines are left alone: `plan` reads those. */
async function inspectPoolFiles(services: readonly Service[]): Promise<Diagnostic[]> {
  const locations = services.flatMap(({ pool }) => (pool ? [parsePoolUrl(pool.source.url)] : []));
  const paths = new Set(locations.flatMap((location) => (location.kind === 'file' ? [location.path] : [])));
  if (paths.size === 0) return [];
  const { inspectPoolFile } = await import('../pools/inspect.js');
  const found: Diagnostic[] = [];
  for (const path of paths) found.push(...(await inspectPoolFile(path)));
  return found;
}
