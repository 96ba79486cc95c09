import type { BgpStatus } from '../bgp/public/bgp.js';
import type { Check, CheckResult } from '../model/check.js';
import type { EventBus } from '../model/events.js';
import { floorOf } from '../model/floor.js';
import type { CheckStatus, ServerStatus, ServiceStatus } from '../model/status.js';
import type { Subscription } from '../util/log.js';
import { isLostConnection, pybalState } from './public/pybal-state.js';
import { poolsOf, serversOf } from './pybal-routes.js';
import type { Labels, MetricFamily, MetricSample } from './web.js';

export interface PybalMetrics extends Subscription {
  families(services: readonly ServiceStatus[], bgp: BgpStatus | undefined): Iterable<MetricFamily>;
}

interface PybalPool {
  readonly labels: Labels;
  readonly status: ServiceStatus;
}

interface PybalMonitor {
  readonly labels: Labels;
  readonly check: CheckStatus;
}

type PybalMetricRow<Subject> = readonly [
  name: string,
  help: string,
  value: (subject: Subject) => number | boolean,
];

const isUp = (server: ServerStatus): boolean => pybalState(server).health === 'up';

function counting(test: (server: ServerStatus) => boolean): (pool: PybalPool) => number {
  return ({ status }) => status.servers.filter((server) => server.role === 'real' && test(server)).length;
}

function canDepool(pool: PybalPool): boolean {
  const floor = floorOf(counting(() => true)(pool), pool.status.service.depoolThreshold);
  return counting((server) => server.enabled && isUp(server))(pool) >= floor;
}

const POOL_ROWS: readonly PybalMetricRow<PybalPool>[] = [
  ['servers', 'Servers listed', counting(() => true)],
  ['servers_enabled', 'Servers enabled', counting(({ enabled }) => enabled)],
  ['servers_up', 'Servers up', counting(isUp)],
  ['servers_pooled', 'Servers that get traffic', counting(({ pooled }) => pooled)],
  [
    'pooled_down_servers',
    'Failed servers kept in',
    counting(({ reason }) => reason.code === 'held-by-threshold'),
  ],
  ['can_depool', 'Whether enough servers are up for failed ones to be out', canDepool],
  ['depool_threshold', 'The depool threshold', ({ status }) => status.service.depoolThreshold],
  ['could_not_depool_total', 'Times a failed server was kept in', ({ status }) => status.timesHeld],
];

const MONITOR_ROWS: readonly PybalMetricRow<PybalMonitor>[] = [
  ['status', 'Whether the monitor finds the server up', ({ check }) => check.verdict === 'up'],
  ['up_results_total', 'Checks that passed', ({ check }) => check.passes],
  ['down_results_total', 'Checks that failed', ({ check }) => check.failures],
  ['up_transitions_total', 'Changes to up', ({ check }) => check.timesUp],
  ['down_transitions_total', 'Changes to down', ({ check }) => check.timesDown],
];

const DURATIONS = [
  ['ProxyFetch', 'proxyfetch_request_duration_seconds'],
  ['DNSQuery', 'dnsquery_request_duration_seconds'],
  ['RunCommand', 'runcommand_run_duration_seconds'],
] as const;

/** PyBal's metrics under their names, for the dashboards and alerts that a site already has. */
export function openPybalMetrics(events: EventBus): PybalMetrics {
  // A status shows a check's last result and not the check, so the count can be found by either.
  const connectionsLost = new WeakMap<Check | CheckResult, number>();
  const subscription = events.on(['check'], ({ check, result }) => {
    if (check.spec.probe.kind !== 'idle' || connectionsLost.has(result)) return;
    const count = (connectionsLost.get(check) ?? 0) + Number(isLostConnection(result));
    connectionsLost.set(check, count).set(result, count);
  });
  const lost = ({ check }: PybalMonitor): number => (check.last && connectionsLost.get(check.last)) ?? 0;
  const idleRows: readonly PybalMetricRow<PybalMonitor>[] = [
    ['connections_lost_total', 'Connections that broke', lost],
    [
      'connections_failed_total',
      'Connections that could not be made',
      (each) => each.check.failures - lost(each),
    ],
  ];
  return {
    stop: () => subscription.stop(),
    *families(services, bgp) {
      const pools = [...poolsOf(services)].map(([service, status]) => ({ labels: { service }, status }));
      const monitors = pools.flatMap(monitorsOf);
      const named = (name: string): PybalMonitor[] => monitors.filter(({ check }) => check.name === name);
      yield* tabulate('service', POOL_ROWS, pools);
      yield* tabulate('monitor', MONITOR_ROWS, monitors);
      yield* tabulate('monitor_idleconnection', idleRows, named('IdleConnection'));
      for (const [monitor, name] of DURATIONS) {
        yield family(`monitor_${name}`, 'How long the last check took', durations(named(monitor)));
      }
      yield* bgpFamilies(bgp);
    },
  };
}

function monitorsOf({ labels, status }: PybalPool): PybalMonitor[] {
  return [...serversOf(status)].flatMap(([host, { checks }]) =>
    checks.map((check) => ({ labels: { ...labels, host, monitor: check.name }, check })),
  );
}

function family(name: string, help: string, samples: Iterable<MetricSample>): MetricFamily {
  return { name: `pybal_${name}`, help, type: name.endsWith('_total') ? 'counter' : 'gauge', samples };
}

function tabulate<Subject extends { readonly labels: Labels }>(
  prefix: string,
  rows: readonly PybalMetricRow<Subject>[],
  subjects: readonly Subject[],
): MetricFamily[] {
  function* samples(value: PybalMetricRow<Subject>[2]): Iterable<MetricSample> {
    for (const subject of subjects) yield { labels: subject.labels, value: Number(value(subject)) };
  }
  return rows.map(([name, help, value]) => family(`${prefix}_${name}`, help, samples(value)));
}

function* durations(monitors: readonly PybalMonitor[]): Iterable<MetricSample> {
  for (const { labels, check } of monitors) {
    if (!check.last) continue;
    const result = check.last.outcome === 'pass' ? 'successful' : 'failed';
    yield { labels: { ...labels, result }, value: check.last.durationMs / 1000 };
  }
}

function* bgpFamilies(bgp: BgpStatus | undefined): Iterable<MetricFamily> {
  const peers = bgp?.peers ?? [];
  yield family('bgp_enabled', 'Whether BGP is on', [{ labels: {}, value: Number(bgp !== undefined) }]);
  yield family(
    'bgp_session_established',
    'Whether the session with a peer is established',
    peers.map(({ localAsn, address, state }) => ({
      labels: { local_asn: String(localAsn), peer: address },
      value: Number(state === 'established'),
    })),
  );
  yield family(
    'bgp_session_state_count',
    'Sessions in each state',
    peers.map(({ localAsn, address, localAddress = '', state }) => ({
      labels: {
        local_asn: String(localAsn),
        local_ip: localAddress,
        remote_ip: address,
        state: state.replace('-', '').toUpperCase(),
      },
      value: 1,
    })),
  );
}
