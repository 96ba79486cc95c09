import { formatEndpoint } from '../../model/address.js';
import type { TrafficCounters } from '../../model/dataplane.js';
import type { CheckStatus, ServerStatus, ServiceStatus } from '../../model/status.js';
import { countServers } from '../condition.js';
import type { Labels, MetricFamily } from '../web.js';
import { familiesOver } from './family.js';

type Labelled<Status> = { readonly labels: Labels; readonly status: Status };

/** The families of services, servers and checks. */
export function* directorFamilies(statuses: readonly ServiceStatus[]): Generator<MetricFamily> {
  const services = labelServices(statuses);
  yield* serviceFamilies(services);
  const servers = services.flatMap(labelServers);
  yield* serverFamilies(servers.filter(({ status }) => status.role === 'real'));
  yield* tableFamilies(servers);
  yield* checkFamilies(servers.flatMap(labelChecks));
}

/** A service goes by its name, or by its key if another has the same name. */
function labelServices(services: readonly ServiceStatus[]): Labelled<ServiceStatus>[] {
  const uses = new Map<string, number>();
  for (const { service } of services) uses.set(service.name, (uses.get(service.name) ?? 0) + 1);
  return services.map((status) => ({
    status,
    labels: { service: uses.get(status.service.name) === 1 ? status.service.name : status.key },
  }));
}

function labelServers({
  labels: { service = '' },
  status: { servers },
}: Labelled<ServiceStatus>): Labelled<ServerStatus>[] {
  const unique = uniqueNames();
  const nameOf = ({ role, host, port }: ServerStatus): string =>
    role === 'fallback' ? role : formatEndpoint({ address: host, port });
  return servers
    .filter(({ reason }) => reason.code !== 'duplicate')
    .map((status) => ({ status, labels: { service, server: unique(nameOf(status)) } }));
}

function labelChecks({ labels, status: { checks } }: Labelled<ServerStatus>): Labelled<CheckStatus>[] {
  const unique = checks.length > 1 ? uniqueNames() : String;
  return checks.map((status) => ({ status, labels: { ...labels, check: unique(status.name) } }));
}

/** Prometheus refuses a series that comes twice, so a name that repeats gets `#2`, `#3` and so on. */
function uniqueNames(): (name: string) => string {
  const uses = new Map<string, number>();
  return (name) => {
    const use = (uses.get(name) ?? 0) + 1;
    uses.set(name, use);
    return use === 1 ? name : `${name}#${use}`;
  };
}

function* serviceFamilies(services: readonly Labelled<ServiceStatus>[]): Generator<MetricFamily> {
  const described = services.map(({ labels, status: { key, service } }) => ({
    labels: { ...labels, key, scheduler: service.entry.scheduler },
  }));
  yield familiesOver(described)('ballast_service_info', "A service's address and scheduler.", () => 1);

  const family = familiesOver(
    services.map(({ labels, status }) => ({ labels, ...status, counts: countServers([status]) })),
  );
  const count = (servers: readonly ServerStatus[], code: string): number =>
    servers.filter(({ reason }) => reason.code === code).length;
  yield* [
    family('ballast_service_ready', 'Whether the table has a server or fallback to send to.', (s) => s.ready),
    family('ballast_service_servers', 'Real servers that are listed.', (s) => s.counts.total),
    family(
      'ballast_service_servers_pooled',
      'Real servers that get new connections.',
      (s) => s.counts.pooled,
    ),
    family(
      'ballast_service_servers_failing',
      'Enabled servers that are not healthy.',
      (s) => s.counts.failing,
    ),
    family(
      'ballast_service_servers_inconclusive',
      'Servers with a check that has long been inconclusive.',
      (s) => s.counts.inconclusive,
    ),
    family('ballast_service_servers_out', 'Servers that are out on purpose.', (s) => s.counts.out),
    family('ballast_service_servers_held', 'Failed servers that the depool threshold keeps in.', (s) =>
      count(s.servers, 'held-by-threshold'),
    ),
    family(
      'ballast_service_holds_total',
      'Times that the threshold kept a failed server in.',
      (s) => s.timesHeld,
    ),
    family('ballast_service_fallback_active', 'Whether the fallback is serving.', (s) =>
      count(s.servers, 'fallback-active'),
    ),
    family(
      'ballast_service_table_in_sync',
      'Whether the table is as wanted.',
      (s) => s.tableError === undefined,
    ),
    family('ballast_pool_healthy', 'Whether the pool source gives a good list.', (s) =>
      s.service.pool ? s.pool?.confirmedAt !== undefined && s.pool.problem === undefined : undefined,
    ),
    family(
      'ballast_pool_confirmed_timestamp_seconds',
      'When the pool source last gave or confirmed a good list.',
      (s) => s.pool?.confirmedAt && s.pool.confirmedAt / 1000,
    ),
  ];
  yield* trafficFamilies('service', services, ({ traffic }) => traffic);
}

function* serverFamilies(servers: readonly Labelled<ServerStatus>[]): Generator<MetricFamily> {
  const family = familiesOver(servers);
  yield family('ballast_server_up', 'Whether all its checks pass. Absent until they have a verdict.', (s) =>
    s.status.health === 'unknown' ? undefined : s.status.health === 'up',
  );
  yield family('ballast_server_enabled', 'Whether nobody has taken it out.', (s) => s.status.enabled);
  yield family('ballast_server_pooled', 'Whether it gets new connections.', (s) => s.status.pooled);
  const unusual = servers
    .filter(({ status }) => status.reason.code !== 'healthy')
    .map(({ labels, status }) => ({ labels: { ...labels, reason: status.reason.code } }));
  yield familiesOver(unusual)(
    'ballast_server_reason',
    'Why it gets traffic or not, unless it is just healthy.',
    () => 1,
  );
}

function* tableFamilies(servers: readonly Labelled<ServerStatus>[]): Generator<MetricFamily> {
  const family = familiesOver(servers);
  yield* [
    family(
      'ballast_server_weight',
      'Its weight in the table; 0 if it is not there.',
      (s) => s.status.live?.weight ?? 0,
    ),
    family(
      'ballast_server_active_connections',
      'Established TCP connections.',
      (s) => s.status.live?.activeConnections,
    ),
    family(
      'ballast_server_inactive_connections',
      'UDP flows, and TCP connections in other states.',
      (s) => s.status.live?.inactiveConnections,
    ),
    family(
      'ballast_server_persistent_clients',
      'Clients that persistence ties to it. Absent while there are none.',
      (s) => s.status.live?.persistentClients || undefined,
    ),
  ];
  yield* trafficFamilies('server', servers, ({ live }) => live?.traffic);
}

const TRAFFIC: readonly (readonly [keyof TrafficCounters, string, string])[] = [
  ['connections', 'connections', 'Connections that were scheduled'],
  ['packetsIn', 'in_packets', 'Packets from clients'],
  ['packetsOut', 'out_packets', 'Packets to clients that passed the director'],
  ['bytesIn', 'in_bytes', 'Bytes from clients'],
  ['bytesOut', 'out_bytes', 'Bytes to clients that passed the director'],
];

function trafficFamilies<Status>(
  noun: string,
  subjects: readonly Labelled<Status>[],
  trafficOf: (status: Status) => TrafficCounters | undefined,
): MetricFamily[] {
  return TRAFFIC.map(([field, name, help]) =>
    familiesOver(subjects)(
      `ballast_${noun}_${name}_total`,
      `${help}, as the data plane counts them.`,
      ({ status }) => trafficOf(status)?.[field],
    ),
  );
}

function checkFamilies(checks: readonly Labelled<CheckStatus>[]): MetricFamily[] {
  const family = familiesOver(checks);
  return [
    family('ballast_check_passes_total', 'Results that passed.', (c) => c.status.passes),
    family('ballast_check_failures_total', 'Results that failed.', (c) => c.status.failures),
    family('ballast_check_inconclusive', 'It has long been inconclusive. Absent otherwise.', (c) =>
      c.status.inconclusiveSince === undefined ? undefined : 1,
    ),
    family('ballast_check_downs_total', 'Times that the verdict became down.', (c) => c.status.timesDown),
    family(
      'ballast_check_last_duration_seconds',
      'How long the last check took.',
      ({ status: { last } }) => last && Math.round(last.durationMs * 1000) / 1e6,
    ),
  ];
}
