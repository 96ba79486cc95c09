// The model, as the messages of control.proto.
import { hostname } from 'node:os';
import type { BgpStatus } from '../bgp/public/bgp.js';
import type { ClusterAccess, NodeSummary } from '../cluster/public/access.js';
import { heartbeatNotices } from '../heartbeat/public/types.js';
import type { Override as ModelOverride } from '../model/override.js';
import type { CheckStatus, ServerStatus, ServiceStatus } from '../model/status.js';
import { formatServiceAddress, type TableService } from '../model/table.js';
import { problemKind, type StandingProblem } from '../util/problem.js';
import { redactUrl } from '../util/text.js';
import { countServers, summarize } from './condition.js';
import type {
  Bgp,
  Check,
  Cluster,
  Daemon,
  Override,
  Problem,
  Server,
  ServerCounts,
  Service,
  Status,
  TablePart,
} from './contract.js';
import type { DaemonAccess } from './daemon-access.js';
import type { Selected } from './select.js';
import { vrrpMessage } from './vrrp.js';

const MOST_PROBLEMS_SHOWN = 100;

// Protocol Buffers lets any nested message be null. These are always set.
export type DaemonMessage = Daemon & { servers: ServerCounts };
export type ServiceMessage = Service & { counts: ServerCounts };

/** All of a status but its services. */
export function statusHead(
  daemon: DaemonAccess,
  services: readonly ServiceStatus[],
): Status & { daemon: DaemonMessage } {
  const bgp = daemon.bgpStatus();
  const vrrp = daemon.vrrp();
  const problems = daemon.problems();
  return {
    daemon: {
      version: daemon.version,
      hostname: hostname(),
      pid: process.pid,
      phase: daemon.director.phase,
      dataplane: daemon.dataplane,
      startedAt: daemon.startedAt,
      reportedAt: daemon.clock.wallTime(),
      configPaths: [...daemon.configPaths()],
      reloadError: daemon.journal.reloadError,
      services: services.length,
      servicesReady: services.filter(({ ready }) => ready).length,
      servers: countServers(services),
      problems: problems.slice(0, MOST_PROBLEMS_SHOWN).map(problemMessage),
      problemCount: problems.length,
    },
    services: [],
    bgp: bgp ? bgpMessage(bgp) : null,
    cluster: daemon.cluster ? clusterMessage(daemon.cluster) : null,
    vrrp: vrrp ? vrrpMessage(vrrp.status) : null,
  };
}

function problemMessage(problem: StandingProblem): Problem {
  const { source, severity, message, fix, since } = problem;
  return { source, kind: problemKind(problem), severity, message, fix, since };
}

export function serviceMessage({ service: status, servers }: Selected): ServiceMessage {
  const { name, entry, pool, depoolThreshold } = status.service;
  const continuous = status.service.checks
    .filter(({ probe }) => probe.kind === 'idle')
    .map((spec) => spec.name);
  return {
    key: status.key,
    name,
    protocol: entry.id.protocol,
    address: formatServiceAddress(entry.id),
    scheduler: entry.scheduler,
    persistentSeconds: entry.persistentSeconds,
    ready: status.ready,
    reason: status.reason,
    tableError: status.tableError ?? '',
    depoolThreshold,
    pool: pool
      ? {
          url: redactUrl(pool.source.url),
          confirmedAt: status.pool?.confirmedAt ?? 0,
          problem: status.pool?.problem ?? '',
        }
      : null,
    counts: countServers([status]),
    traffic: status.traffic ?? null,
    servers: servers.map((server) => serverMessage(server, continuous)),
  };
}

function serverMessage(server: ServerStatus, continuous: readonly string[]): Server {
  const { host, address, port, role, method, enabled, health, pooled, since, configuredWeight, live } =
    server;
  const [state, condition] = summarize(server);
  return {
    host,
    address,
    port,
    role,
    method,
    enabled,
    health,
    pooled,
    state,
    condition,
    reasonCode: server.reason.code,
    reason: server.reason.text,
    since,
    configuredWeight,
    weight: server.weight ?? 0,
    live: live
      ? {
          activeConnections: live.activeConnections,
          inactiveConnections: live.inactiveConnections,
          persistentClients: live.persistentClients,
          traffic: live.traffic,
        }
      : null,
    checks: server.checks.map((check) => checkMessage(check, continuous.includes(check.name))),
    overrides: server.overrides.map(overrideMessage),
  };
}

function checkMessage(
  { name, verdict, last, lastAt = 0, inconclusiveSince = 0, passes, failures }: CheckStatus,
  continuous: boolean,
): Check {
  const { outcome = '', reason = '', durationMs = 0 } = last ?? {};
  const rounded = Math.round(durationMs * 1000) / 1000;
  return {
    name,
    verdict,
    outcome,
    reason,
    durationMs: rounded,
    checkedAt: lastAt,
    passes,
    failures,
    continuous,
    inconclusiveSince,
  };
}

function overrideMessage(override: ModelOverride): Override {
  const { action, weight = 0, reason, by, createdAt, expiresAt = 0, drainUntil = 0 } = override;
  return { action, weight, reason, by, createdAt, expiresAt, deadlineAt: drainUntil };
}

export function bgpMessage({ peers, routes, drain }: BgpStatus): Bgp {
  return {
    peers: peers.map(
      ({ name, address, asn = 0, state, since, bfd, announcedRoutes, lastError = '', warnings }) => ({
        name,
        address,
        asn,
        state,
        since,
        bfd,
        announcedRoutes,
        lastError,
        warnings: [...warnings],
      }),
    ),
    routes: routes.map(({ address, announced, reason, weight = 0 }) => ({
      address,
      announced,
      reason,
      weight,
    })),
    drain: drain ?? null,
  };
}

function clusterMessage(cluster: ClusterAccess): Cluster {
  const { coordinator = '', quorate, nodes, resources, notices } = cluster.summary();
  const heartbeat = cluster.heartbeat();
  const { members } = heartbeat;
  const linksDown = (node: string): string[] =>
    members
      .filter(({ name }) => name === node && name !== cluster.node)
      .flatMap(({ links }) => links.filter(({ up }) => !up).map(({ name }) => name));
  return {
    node: cluster.node,
    coordinator,
    quorate,
    notices: [...notices, ...heartbeatNotices(heartbeat)],
    nodes: nodes.map((node) => ({
      name: node.name,
      state: nodeState(node),
      linksDown: linksDown(node.name),
    })),
    resources: resources.map(({ id, agent, places, failCount, reason }) => ({
      id,
      agent,
      failCount,
      reason,
      nodes: places.map(({ node }) => node),
    })),
  };
}

function nodeState({ presence, standby, maintenance }: NodeSummary): string {
  if (presence !== 'online') return presence;
  return maintenance ? 'maintenance' : standby ? 'standby' : 'online';
}

export function tableMessage({ service: { id, ...settings }, servers }: TableService): TablePart {
  return {
    address: '',
    port: 0,
    mark: 0,
    ...id,
    ...settings,
    persistenceEngine: settings.persistenceEngine ?? '',
    servers: servers.map(({ tunnel, ...server }) => ({
      ...server,
      tunnelType: tunnel?.type ?? '',
      tunnelPort: tunnel?.port ?? 0,
      tunnelChecksum: tunnel?.checksum ?? '',
    })),
  };
}
