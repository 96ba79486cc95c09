import { formatEndpoint } from '../model/address.js';
import type { Server, Service } from '../model/config.js';
import type { PoolMember } from '../model/pool.js';
import { tablePort } from '../model/table.js';
import type { ServerFacts } from './facts.js';

export type ListedServer = Pick<ServerFacts, 'server' | 'endpoint' | 'listing'>;

/** The servers of a service: those in its file, then those of its pool. */
export function listServers(service: Service, poolMembers: readonly PoolMember[]): ListedServer[] {
  const { id } = service.entry;
  const list = (server: Server, listing: ListedServer['listing']): ListedServer => ({
    server,
    listing,
    endpoint: formatEndpoint({ address: server.address, port: tablePort(id, server.method, server.port) }),
  });
  const fixed = service.servers.map((server) => list(server, 'enabled'));
  if (!service.pool) return fixed;

  const { method } = service.pool;
  const servicePort = id.protocol === 'fwm' ? 0 : id.port;
  const fromPool = poolMembers.map(({ host, address, port = servicePort, weight, enabled }) =>
    list(
      { host, address: address ?? '', port, method, weight, upperThreshold: 0, lowerThreshold: 0 },
      address === undefined ? 'unresolved' : enabled ? 'enabled' : 'disabled',
    ),
  );
  return markDuplicates(fixed.concat(fromPool));
}

/** Of several names for one table entry, the first enabled one decides its state. */
function markDuplicates(servers: readonly ListedServer[]): ListedServer[] {
  const owners = new Map<string, ListedServer>();
  for (const listed of servers) {
    const owner = owners.get(listed.endpoint);
    if (!owner || (owner.listing === 'disabled' && listed.listing === 'enabled'))
      owners.set(listed.endpoint, listed);
  }
  return servers.map((listed) =>
    listed.listing === 'unresolved' || owners.get(listed.endpoint) === listed
      ? listed
      : { ...listed, listing: 'duplicate' },
  );
}
