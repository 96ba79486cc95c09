// Which servers of firewall marks have UDP flows. An entry of the connection table has a protocol, but no mark.
import { formatEndpoint } from '../model/address.js';
import type { ConnectionEntry } from '../model/connection-table.js';
import type { LiveServer, UdpFlows } from '../model/dataplane.js';
import { serviceKey, type ServiceEntry } from '../model/table.js';

export interface MarkService {
  readonly service: ServiceEntry;
  readonly servers: readonly LiveServer[];
}

/** How many UDP flows a server has, by its address and then its port, that no service with an address explains. */
export type FlowCounts = ReadonlyMap<string, ReadonlyMap<number, number>>;

export function countMarkedFlows(
  entries: Iterable<ConnectionEntry>,
  services: readonly ServiceEntry[],
): FlowCounts {
  const addressed = new Set(services.flatMap(({ id }) => (id.protocol === 'udp' ? formatEndpoint(id) : [])));
  const counts = new Map<string, Map<number, number>>();
  for (const { protocol, service, server } of entries) {
    if (protocol !== 'UDP') continue;
    if (addressed.has(formatEndpoint(service)) || addressed.has(formatEndpoint({ ...service, port: 0 })))
      continue;
    const ports = counts.get(server.address) ?? new Map<number, number>();
    counts.set(server.address, ports.set(server.port, (ports.get(server.port) ?? 0) + 1));
  }
  return counts;
}

/**
 * A flow counts as an inactive connection of its own mark's server, which tells two marks with one server apart.
 * If `counts` is only a sample, a flow to any server of a mark shows that the mark carries UDP.
 */
export function attributeFlows(
  marks: readonly MarkService[],
  counts: FlowCounts,
  isSample: boolean,
): UdpFlows {
  // Under a persistent mark, the kernel leaves the port as the client sent it.
  const keepPorts = new Set(
    marks.flatMap(({ service, servers }) => (service.persistentSeconds > 0 ? servers : [])),
  );
  const portOf = (server: LiveServer): number =>
    server.method === 'masq' && !keepPorts.has(server) ? server.port : 0;
  const flowsTo = (server: LiveServer): number => {
    const ports = counts.get(server.address) ?? new Map<number, number>();
    if (portOf(server) !== 0) return ports.get(server.port) ?? 0;
    return [...ports.values()].reduce((sum, count) => sum + count, 0);
  };
  const byAddress = new Map<string, LiveServer[]>();
  for (const server of marks.flatMap(({ servers }) => servers)) {
    if (counts.has(server.address))
      byAddress.set(server.address, [...(byAddress.get(server.address) ?? []), server]);
  }
  const hasFlows = (server: LiveServer): boolean => {
    const flows = flowsTo(server);
    // A wrong guess costs nothing where no established connection would be cut.
    if (flows === 0 || server.activeConnections === 0) return flows > 0;
    const couldHaveThem = (other: LiveServer): boolean =>
      other !== server &&
      (other.port === server.port || portOf(other) === 0 || portOf(server) === 0) &&
      other.activeConnections === 0 &&
      other.inactiveConnections <= flows;
    const others = (byAddress.get(server.address) ?? []).filter(couldHaveThem);
    return flows > others.reduce((sum, other) => sum + other.inactiveConnections, 0);
  };
  return new Map(
    marks.map(({ service, servers }) => {
      const carriesUdp = isSample && servers.some((server) => flowsTo(server) > 0);
      const found = servers.filter(
        (server) => server.inactiveConnections > 0 && (carriesUdp || hasFlows(server)),
      );
      return [serviceKey(service.id), new Set(found.map(formatEndpoint))];
    }),
  );
}
