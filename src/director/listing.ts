import { formatEndpoint } from '../model/address.js';
import type { Server, Service } from '../model/config.js';
import type { PoolMember } from '../model/pool.js';
import { tablePortOf } from '../model/table.js';
import type { ServerFacts } from './facts.js';

export type ListedServer = Pick<ServerFacts, 'server' | 'endpoint' | 'listing'>;

/** The servers of a service: those in its file, then those of its pool. */
export function listServers(service: Service, poolMembers: readonly PoolMember[]): ListedServer[] {
  const { id } = service.entry;
  const list = (server: Server, listing: ListedServer['listing']): ListedServer => ({
    server,
    listing,
    endpoint: formatEndpoint({ address: server.address, port: tablePortOf(id, server) }),
  });
  const fixed = service.servers.map((server) => list(server, 'enabled'));
  if (!service.pool) return fixed;

  const { method } = service.pool;
  const servicePort = id.protocol === 'fwm' ? 0 : id.port;
  const shared = targetsWithSeveralAddresses(poolMembers);
  const fromPool = poolMembers.map(({ host, address, port = servicePort, weight, enabled, srv }) => {
    const server = {
      host,
      address: address ?? '',
      port,
      method,
      weight,
      upperThreshold: 0,
      lowerThreshold: 0,
    };
    return list(
      srv ? { ...server, host: shared.has(srv.target) ? host : srv.target, srv } : server,
      address === undefined ? 'unresolved' : enabled ? 'enabled' : 'disabled',
    );
  });
  return markDuplicates(fixed.concat(fromPool));
}

/** Such an SRV target cannot be the name of one server, so its servers go by their addresses. */
function targetsWithSeveralAddresses(poolMembers: readonly PoolMember[]): Set<string> {
  const firstAddress = new Map<string, string | undefined>();
  const targets = new Set<string>();
  for (const { srv, address } of poolMembers) {
    if (!srv) continue;
    if (!firstAddress.has(srv.target)) firstAddress.set(srv.target, address);
    else if (firstAddress.get(srv.target) !== address) targets.add(srv.target);
  }
  return targets;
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
