import { plural } from '../model/text.js';
import { offlineCommand, runOffline } from './offline.js';

export function main(args: string[]): Promise<number> {
  const command = offlineCommand(
    'check',
    'Print every error and warning as FILE:LINE: message. Exits with 0, or with 2 on an error.',
  );
  return runOffline(command, args, async ({ config: { services } }) => {
    const servers = services.reduce((count, service) => count + service.servers.length, 0);
    const pools = services.filter(({ pool }) => pool).length;
    const counts = [
      plural(services.length, 'service'),
      ...(servers > 0 || pools === 0 ? [plural(servers, 'server')] : []),
      ...(pools > 0 ? [plural(pools, 'pool')] : []),
    ];
    process.stdout.write(`ok: ${counts.join(', ')}\n`);
    return 0;
  });
}
