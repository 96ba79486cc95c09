import type { Service } from '../model/config.js';
import type { PoolMember } from '../model/pool.js';
import { byEndpoint, NO_SERVICE } from '../model/reconcile.js';
import type { TableService } from '../model/table.js';
import { decide } from './decide.js';
import { KeptSettings } from './kept-settings.js';
import { listServers } from './listing.js';

/** The table that a service would have if it started empty and every check passed. Of `live`, it keeps what a daemon would. */
export function planService(
  service: Service,
  realServers: readonly PoolMember[],
  live?: TableService,
): TableService {
  const kept = new KeptSettings();
  if (live) kept.learn(service, { service: live.service, servers: byEndpoint(live.servers) });
  const health = service.frozen ? 'unknown' : 'up';
  const { wanted } = decide({
    service,
    servers: listServers(service, realServers).map((listed) => ({
      ...listed,
      health,
      wasPooled: false,
      hasServed: false,
      poolState: 'out',
    })),
    listComplete: true,
    kept,
    table: NO_SERVICE,
    now: 0,
    wallTime: 0,
  });
  return { service: wanted.service, servers: [...wanted.servers.values()] };
}
