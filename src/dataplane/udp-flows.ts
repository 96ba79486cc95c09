// Which servers of firewall marks have UDP flows. An entry of the connection table has a protocol, but no mark.
import { formatEndpoint } from '../model/address.js';
import type { ConnectionEntry } from '../model/connection-table.js';
import type { LiveServer, UdpFlows } from '../model/dataplane.js';
import { serviceKey, type ServiceEntry } from '../model/table.js';

/** Flows begin and end while the tables are read, so two counts of the same flows may differ by this factor. */
const COUNTS_DIFFER_BY = 1.1;

export interface MarkedService {
  readonly service: ServiceEntry;
  readonly servers: readonly LiveServer[];
}

/** How many UDP flows a server has, by its address and then its port, that no service with an address explains. */
export type FlowCounts = ReadonlyMap<string, ReadonlyMap<number, number>>;

export interface FlowEvidence {
  readonly counts: FlowCounts;
  /** The counts are from the start of a large table. */
  readonly isSample: boolean;
  /** The marks just before and just after the connection table was read. */
  readonly before: readonly MarkedService[];
  readonly after: readonly MarkedService[];
}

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
 * A flow counts as an inactive connection of its own mark's server. So where two marks share a server, its flows are
 * put down to the one that has no established connection, if that one's count fits them.
 */
export function attributeFlows({ counts, isSample, before, after }: FlowEvidence): UdpFlows {
  const udpOnly = udpOnlyEntries([...before, ...after], counts);
  const found = after.map(({ service, servers }) => {
    const key = serviceKey(service.id);
    const flowsTo = (server: LiveServer): number => {
      const ports = counts.get(server.address) ?? new Map<number, number>();
      const port = portReached(service, server);
      return port === 0 ? sum([...ports.values()]) : (ports.get(port) ?? 0);
    };
    const hasOwnFlows = (server: LiveServer): boolean => {
      const [flows, port] = [flowsTo(server), portReached(service, server)];
      const others = (udpOnly.get(server.address) ?? []).filter(
        (other) => other.key !== key && (other.port === port || other.port === 0 || port === 0),
      );
      if (isSample) return flows > 0 && others.length === 0;
      const fitting = others.filter(({ least }) => least <= flows * COUNTS_DIFFER_BY);
      return flows > sum(fitting.map(({ most }) => most)) * COUNTS_DIFFER_BY;
    };
    // A sample may miss this server's flows, but a flow to any server shows that the mark carries UDP.
    const carriesUdp = isSample && servers.some(hasOwnFlows);
    // A wrong guess costs nothing where no established connection would be cut.
    const hasFlows = (server: LiveServer): boolean =>
      carriesUdp || (server.activeConnections === 0 ? flowsTo(server) > 0 : hasOwnFlows(server));
    const withFlows = servers.filter((server) => server.inactiveConnections > 0 && hasFlows(server));
    return [key, new Set(withFlows.map(formatEndpoint))] as const;
  });
  return new Map(found);
}

/** A server of a mark that has no established connection, with the range of its inactive ones. */
interface UdpOnlyEntry {
  readonly key: string;
  readonly port: number;
  least: number;
  most: number;
}

/** By the server's address. */
function udpOnlyEntries(readings: readonly MarkedService[], counts: FlowCounts): Map<string, UdpOnlyEntry[]> {
  const withTcp = readings.filter(({ servers }) =>
    servers.some(({ activeConnections }) => activeConnections > 0),
  );
  const tcpKeys = new Set(withTcp.map(({ service }) => serviceKey(service.id)));
  const byAddress = new Map<string, UdpOnlyEntry[]>();
  for (const { service, servers } of readings) {
    const key = serviceKey(service.id);
    for (const server of tcpKeys.has(key) ? [] : servers) {
      const { address, inactiveConnections: inactive } = server;
      if (inactive === 0 || !counts.has(address)) continue;
      const port = portReached(service, server);
      const entries = byAddress.get(address) ?? [];
      const known = entries.find((entry) => entry.key === key && entry.port === port);
      if (!known) byAddress.set(address, [...entries, { key, port, least: inactive, most: inactive }]);
      else [known.least, known.most] = [Math.min(known.least, inactive), Math.max(known.most, inactive)];
    }
  }
  return byAddress;
}

/** 0 if packets keep the port that the client gave them, as they do under a persistent mark even with masq. */
function portReached({ persistentSeconds }: ServiceEntry, { method, port }: LiveServer): number {
  return method === 'masq' && persistentSeconds === 0 ? port : 0;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}
