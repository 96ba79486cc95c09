import type { BgpStatus } from '../../bgp/public/bgp.js';
import type { ClusterAccess } from '../../cluster/public/access.js';
import type { HeartbeatStatus } from '../../heartbeat/public/types.js';
import { problemKind, type StandingProblem } from '../../util/problem.js';
import { DROP_CAUSES, type VrrpStatus } from '../../vrrp/public/status.js';
import type { DaemonAccess } from '../daemon-access.js';
import type { MetricFamily } from '../web.js';
import { familiesOver, single } from './family.js';

/** The families of the process, BGP, VRRP and the cluster. */
export async function daemonFamilies(daemon: DaemonAccess): Promise<MetricFamily[]> {
  const { version, dataplane, cluster } = daemon;
  const bgp = daemon.bgpStatus();
  const vrrp = daemon.vrrp();
  const { user, system } = process.cpuUsage();
  const descriptors = await daemon.descriptors();
  const busySeconds = performance.eventLoopUtilization().active / 1000;
  return [
    single('ballast_build_info', 'The version and the data plane.', 1, { version, dataplane }),
    single(
      'ballast_config_last_reload_successful',
      'Whether the last reload was applied.',
      !daemon.journal.reloadError,
    ),
    single(
      'ballast_event_loop_busy_seconds_total',
      'Time in which the main thread was not waiting.',
      busySeconds,
    ),
    single('process_cpu_seconds_total', 'CPU time used, in user and system mode.', (user + system) / 1e6),
    single('process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()),
    single('process_start_time_seconds', 'When the daemon started.', daemon.startedAt / 1000),
    single('process_open_fds', 'Open descriptors.', descriptors.open),
    single('process_max_fds', 'The limit on open descriptors.', descriptors.limit),
    ...problemFamilies(daemon.problems()),
    ...(bgp ? bgpFamilies(bgp) : []),
    ...(vrrp ? vrrpFamilies(vrrp.status) : []),
    ...(cluster ? [...clusterFamilies(cluster), ...heartbeatFamilies(cluster.heartbeat())] : []),
  ];
}

function problemFamilies(problems: readonly StandingProblem[]): MetricFamily[] {
  const severities = ['warning', 'error'].map((severity) => ({ labels: { severity } }));
  const kinds = new Map(
    problems.map((problem) => {
      const labels = { source: problem.source, kind: problemKind(problem), severity: problem.severity };
      return [JSON.stringify(labels), { labels }];
    }),
  );
  return [
    familiesOver(severities)(
      'ballast_problems',
      'Standing problems of the daemon: see ballast status.',
      ({ labels }) => problems.filter(({ severity }) => severity === labels.severity).length,
    ),
    familiesOver(kinds.values())('ballast_problem_active', 'A problem of this kind stands.', () => 1),
  ];
}

function bgpFamilies({ peers, routes, drain }: BgpStatus): MetricFamily[] {
  const peer = familiesOver(
    peers.map((each) => ({ ...each, labels: { peer: each.name, address: each.address } })),
  );
  const route = familiesOver(routes.map((each) => ({ ...each, labels: { address: each.address } })));
  return [
    peer(
      'ballast_bgp_peer_established',
      'Whether the peering is up.',
      ({ state }) => state === 'established',
    ),
    peer(
      'ballast_bgp_peer_announced_routes',
      'Routes announced to the peer.',
      (each) => each.announcedRoutes,
    ),
    peer('ballast_bgp_peer_bfd_up', 'Whether BFD is up. Absent without BFD.', ({ bfd }) =>
      bfd === 'off' ? undefined : bfd === 'up',
    ),
    route(
      'ballast_bgp_route_announced',
      'Whether the service address is announced.',
      (each) => each.announced,
    ),
    route(
      'ballast_bgp_route_weight',
      'The weight in its link bandwidth. Absent without one.',
      (each) => each.weight,
    ),
    single('ballast_bgp_drained', 'Whether "ballast bgp drain" is in force.', drain !== undefined),
  ];
}

function vrrpFamilies({ instances, malformedPackets }: VrrpStatus): MetricFamily[] {
  // Prometheus itself sets the label `instance`.
  const labelled = instances.map((each) => ({ ...each, labels: { vrrp_instance: each.name } }));
  const instance = familiesOver(labelled);
  const states = labelled.flatMap(({ labels, state }) =>
    ['init', 'backup', 'master', 'fault'].map((each) => ({
      is: each === state,
      labels: { ...labels, state: each },
    })),
  );
  const tracked = labelled.flatMap(({ labels, tracked: all }) =>
    all.map(({ kind, name, passes }) => ({ passes, labels: { ...labels, kind, name } })),
  );
  const drops = labelled.flatMap(({ labels, counters }) =>
    DROP_CAUSES.map((reason) => ({ count: counters.dropped[reason], labels: { ...labels, reason } })),
  );
  return [
    familiesOver(states)('ballast_vrrp_state', 'Whether the instance is in this state.', ({ is }) => is),
    instance(
      'ballast_vrrp_priority',
      'Its priority, with the weights of what it tracks.',
      (each) => each.priority,
    ),
    instance(
      'ballast_vrrp_takeovers_total',
      'How often it has become master.',
      (each) => each.counters.becameMaster,
    ),
    familiesOver(tracked)(
      'ballast_vrrp_tracked_passing',
      'Whether what it tracks is well.',
      (each) => each.passes,
    ),
    instance('ballast_vrrp_sent_adverts_total', 'Adverts sent.', (each) => each.counters.sent),
    instance('ballast_vrrp_received_adverts_total', 'Adverts accepted.', (each) => each.counters.received),
    familiesOver(drops)('ballast_vrrp_dropped_adverts_total', 'Adverts refused.', ({ count }) => count),
    single(
      'ballast_vrrp_malformed_packets_total',
      'Packets too short to name a virtual router.',
      malformedPackets,
    ),
  ];
}

function clusterFamilies(cluster: ClusterAccess): MetricFamily[] {
  const { quorate, coordinator, nodes, resources, notices } = cluster.summary();
  const node = familiesOver(nodes.map((each) => ({ ...each, labels: { node: each.name } })));
  const resource = familiesOver(resources.map((each) => ({ ...each, labels: { resource: each.id } })));
  return [
    single('ballast_cluster_quorate', 'Whether this node is in a part that has quorum.', quorate),
    single(
      'ballast_cluster_coordinator',
      'Whether this node places the resources.',
      coordinator === cluster.node,
    ),
    single(
      'ballast_cluster_notices',
      'Things that an operator should know: see ballast status.',
      notices.length,
    ),
    node(
      'ballast_cluster_node_online',
      'Whether the node is a member.',
      ({ presence }) => presence === 'online',
    ),
    node('ballast_cluster_node_standby', 'Whether the node is on standby.', ({ standby }) => standby),
    resource(
      'ballast_cluster_resource_instances',
      'Active instances, on all nodes.',
      ({ places }) => places.length,
    ),
    resource('ballast_cluster_resource_local', 'Whether it is active on this node.', ({ places }) =>
      places.some((place) => place.node === cluster.node),
    ),
    resource(
      'ballast_cluster_resource_failures',
      'Its fail count, on all nodes.',
      ({ failCount }) => failCount,
    ),
  ];
}

function heartbeatFamilies({ node, members, pings, packets }: HeartbeatStatus): MetricFamily[] {
  const links = members
    .filter(({ name }) => name !== node)
    .flatMap((member) =>
      member.links.map(({ name, up }) => ({ up, labels: { node: member.name, link: name } })),
    );
  const pinged = pings.map(({ name, up }) => ({ up, labels: { ping: name } }));
  const drops = Object.entries(packets.dropped).map(([reason, count]) => ({ count, labels: { reason } }));
  return [
    familiesOver(links)(
      'ballast_heartbeat_link_up',
      'Whether the node is heard on the link.',
      ({ up }) => up,
    ),
    familiesOver(pinged)('ballast_heartbeat_ping_up', 'Whether the ping node answers.', ({ up }) => up),
    single('ballast_heartbeat_sent_packets_total', 'Packets sent.', packets.sent),
    single('ballast_heartbeat_received_packets_total', 'Packets received.', packets.received),
    single('ballast_heartbeat_retransmitted_packets_total', 'Packets sent again.', packets.retransmitted),
    familiesOver(drops)('ballast_heartbeat_dropped_packets_total', 'Packets refused.', ({ count }) => count),
  ];
}
