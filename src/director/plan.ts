import type { Service } from '../model/config.js';
import type { PoolMember } from '../model/pool.js';
import { NO_SERVICE } from '../model/reconcile.js';
import type { TableService } from '../model/table.js';
import { decide } from './decide.js';
import { listServers } from './listing.js';

/** The table that a service would have if it started empty and every check passed. */
export function planService(service: Service, members: readonly PoolMember[]): TableService {
  const health = service.frozen ? 'unknown' : 'up';
  const { wanted } = decide({
    service,
    servers: listServers(service, members).map((listed) => ({
      ...listed,
      health,
      wasPooled: false,
      standing: 'out',
    })),
    listComplete: true,
    table: NO_SERVICE,
    now: 0,
    wallTime: 0,
  });
  return { service: wanted.service, servers: [...wanted.servers.values()] };
}
