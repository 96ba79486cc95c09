// A status, as lines for people. Pure.
import type { DaemonStatus } from '../../control/client.js';
import type { Check, Cluster, Daemon, Override, Pool, Server, Service } from '../../control/contract.js';
import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import { bgpLines } from './bgp-text.js';
import { columns, joined, roughly, table, type Line, type Span, type Tone } from './terminal.js';
import { vrrpLines } from './vrrp-text.js';

const HEADINGS = ['SERVER', 'STATE', 'FOR', 'WEIGHT', 'ACTIVE', 'INACTIVE', 'CHECK', 'REASON'];
const SIDES = 'llrrrrrl';
const TONES: Readonly<Record<string, Tone>> = {
  serving: 'good',
  failing: 'bad',
  out: 'warn',
  waiting: 'dim',
};
const NODE_TONES: Readonly<Record<string, Tone>> = { online: 'good', offline: 'bad', lost: 'bad' };

/** `detailed` adds lines for each check and override. */
export function statusLines(
  { daemon, services, bgp, cluster, vrrp }: DaemonStatus,
  detailed = false,
): Line[] {
  const now = daemon.reportedAt;
  const blocks = [
    daemonLines(daemon, daemon.services > 0 || !vrrp),
    vrrp ? vrrpLines(vrrp, now, detailed) : [],
    serviceLines(services, now, detailed),
    bgp ? bgpLines(bgp, now) : [],
    cluster ? clusterLines(cluster) : [],
  ];
  return blocks
    .filter((lines) => lines.length > 0)
    .flatMap((lines, index) => (index ? [[], ...lines] : lines));
}

export function serverName({ host, port }: Pick<Server, 'host' | 'port'>): string {
  return port === 0 ? host : `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

export function stateSpan({ state, condition }: Server): Span {
  return [state, TONES[condition]];
}

function daemonLines(daemon: Daemon, showsCounts: boolean): Line[] {
  const { hostname, phase, version, dataplane, services, servicesReady, servers, reloadError } = daemon;
  const { total = 0, pooled = 0, failing = 0, out = 0, waiting = 0, inconclusive = 0 } = servers ?? {};
  const uptime = roughly(daemon.reportedAt - daemon.startedAt);
  const counts = joined(
    [
      [
        `${servicesReady} of ${plural(services, 'service')} ready`,
        servicesReady < services ? 'bad' : undefined,
      ],
      `${pooled} of ${plural(total, 'server')} pooled`,
      failing > 0 && [`${failing} failing`, 'bad'],
      out > 0 && [`${out} taken out`, 'warn'],
      waiting > 0 && `${waiting} waiting`,
      inconclusive > 0 && [`${inconclusive} cannot be checked`, 'bad'],
    ],
    ', ',
  );
  const refusal: Line = [[`The last reload was refused: ${reloadError}`, 'bad']];
  return [
    joined([
      [hostname, 'bold'],
      [phase, phase === 'running' ? 'good' : 'warn'],
      [`ballast ${version} on ${dataplane}, started ${uptime} ago`, 'dim'],
    ]),
    ...(showsCounts ? [counts] : []),
    ...(reloadError ? [refusal] : []),
    ...problemLines(daemon),
  ];
}

/** The daemon's standing problems, or only those of one source. */
export function problemLines(daemon: Daemon, onlySource?: string): Line[] {
  // A daemon that has not been restarted since an upgrade sends neither.
  const { problems = [], problemCount = 0 } = daemon as Partial<Daemon>;
  const { reportedAt } = daemon;
  const shown = problems.filter(({ source }) => onlySource === undefined || source === onlySource);
  const lines = shown.flatMap(({ source, severity, message, fix, since }): Line[] => [
    [
      [
        `${severity} for ${roughly(reportedAt - since)}: ${source}: ${message}`,
        severity === 'error' ? 'bad' : 'warn',
      ],
    ],
    ['  ', [`fix: ${fix}`, 'note']],
  ]);
  const more = problemCount - problems.length;
  return more > 0 && onlySource === undefined
    ? [...lines, [[`and ${plural(more, 'more problem')}`, 'warn']]]
    : lines;
}

function serviceLines(services: readonly Service[], now: number, detailed: boolean): Line[] {
  const headings = HEADINGS.map((heading): Span => [heading, 'dim']);
  const rows = new Map(
    services.flatMap(({ servers }) => servers.map((each) => [each, serverRow(each, now)])),
  );
  const align = columns([headings, ...rows.values()], SIDES);
  const lines = services.flatMap((service) => [
    ...serviceHead(service, now),
    ...service.servers.flatMap((server) => [
      align(rows.get(server) ?? []),
      ...(detailed ? serverDetails(server, now) : []),
    ]),
  ]);
  return rows.size > 0 ? [align(headings), ...lines] : lines;
}

function serviceHead(service: Service, now: number): Line[] {
  const { name, address, protocol, scheduler, persistentSeconds, ready, reason, counts, pool, tableError } =
    service;
  const persistence = persistentSeconds > 0 ? `, persistent ${formatDuration(persistentSeconds * 1000)}` : '';
  const head = joined([
    [name, 'bold'],
    `${protocol}${name === address ? '' : ` ${address}`}, ${scheduler}${persistence}`,
    ready ? ['ready', 'good'] : [tableError ? 'NOT READY' : `NOT READY: ${reason}`, 'bad'],
    `${counts?.pooled ?? 0} of ${counts?.total ?? 0} pooled`,
  ]);
  const error: Line = ['  ', [`the table is not as wanted: ${tableError}`, 'bad']];
  return [head, ...(tableError ? [error] : []), ...(pool ? [poolLine(pool, now)] : [])];
}

function poolLine({ url, confirmedAt, problem }: Pool, now: number): Line {
  const age = confirmedAt ? `confirmed ${roughly(now - confirmedAt)} ago` : 'never read';
  return ['  ', [`pool ${url}, ${age}${problem && `: ${problem}`}`, problem ? 'warn' : 'dim']];
}

function serverRow(server: Server, now: number): Line {
  const { live, weight, configuredWeight, since } = server;
  const results = server.checks.filter(({ outcome }) => outcome !== '');
  return [
    serverName(server),
    stateSpan(server),
    since ? roughly(now - since) : '-',
    weight === configuredWeight ? String(weight) : `${weight}/${configuredWeight}`,
    String(live?.activeConnections ?? '-'),
    String(live?.inactiveConnections ?? '-'),
    results.length > 0 ? checkTime(Math.max(...results.map(({ durationMs }) => durationMs))) : '-',
    reasonSpan(server, results, now),
  ];
}

/** For a healthy server, its last results. For another, its reason, and any bad result that this leaves out. */
function reasonSpan({ reasonCode, reason, role }: Server, results: readonly Check[], now: number): Span {
  const describe = (check: Check): string =>
    check.inconclusiveSince
      ? `${check.name} has been inconclusive for ${roughly(now - check.inconclusiveSince)}: ${check.reason}`
      : `${check.name}: ${check.reason}`;
  const bad = results.filter((check) => check.outcome !== 'pass' && !reason.includes(check.reason));
  if (reasonCode === 'healthy' && results.length > 0) {
    return [results.map(describe).join('; '), bad.length > 0 ? 'warn' : 'dim'];
  }
  return [role === 'fallback' ? `fallback: ${reason}` : reason, ...bad.map(describe)].join('; ');
}

function checkTime(ms: number): string {
  return ms < 10 ? `${ms.toFixed(1)}ms` : formatDuration(ms);
}

function serverDetails(server: Server, now: number): Line[] {
  const { address, method, live } = server;
  const entry = live
    ? `${address} by ${method}, ${plural(live.traffic?.connections ?? 0, 'connection')} so far` +
      (live.persistentClients > 0 ? `, ${plural(live.persistentClients, 'persistent client')}` : '')
    : 'not in the table';
  const details = [
    ['table', entry],
    ...server.checks.map((check) => ['check', describeCheck(check, now)]),
    ...server.overrides.map((override) => ['override', describeOverride(override, now)]),
  ];
  return details.map(([label = '', text = '']) => ['    ', [label, 'dim'], '  ', text]);
}

function describeCheck(check: Check, now: number): string {
  const { name, verdict, outcome, reason, durationMs, checkedAt, passes, failures } = check;
  if (outcome === '') return `${name} has no result yet`;
  const last = `${reason}, in ${checkTime(durationMs)}, ${roughly(now - checkedAt)} ago`;
  return `${name} is ${verdict}: ${last} (${passes} passed, ${failures} failed)`;
}

function describeOverride(
  { action, weight, by, reason, createdAt, expiresAt, deadlineAt }: Override,
  now: number,
): string {
  return [
    `${action === 'weight' ? `weight ${weight}` : action} by ${by}, ${roughly(now - createdAt)} ago`,
    deadlineAt > now ? `, deadline in ${roughly(deadlineAt - now)}` : '',
    expiresAt ? `, ends in ${roughly(expiresAt - now)}` : '',
    reason && `: ${reason}`,
  ].join('');
}

function clusterLines({ node, coordinator, quorate, nodes, resources, notices }: Cluster): Line[] {
  const nodeRows = nodes.map(({ name, state, linksDown }): Line => {
    const roles = [name === node && 'this node', name === coordinator && 'coordinator'].filter(Boolean);
    const silent = linksDown.length > 0 && `not heard on ${linksDown.join(', ')}`;
    return [
      name,
      [state, NODE_TONES[state] ?? 'warn'],
      [[...roles, silent].filter(Boolean).join(', '), silent ? 'warn' : 'dim'],
    ];
  });
  const resourceRows = resources.map(({ id, nodes: places, failCount, reason }): Line => [
    id,
    places.length > 0 ? [places.join(' '), 'good'] : ['stopped', 'warn'],
    [String(failCount), failCount > 0 ? 'bad' : undefined],
    reason,
  ]);
  return [
    joined([['Cluster', 'bold'], quorate ? ['has quorum', 'good'] : ['NO QUORUM', 'bad']]),
    ...notices.map((notice): Line => ['  ', [notice, 'warn']]),
    ...table(['NODE', 'STATE'], nodeRows),
    ...(resources.length > 0 ? table(['RESOURCE', 'ON', 'FAILURES', 'REASON'], resourceRows, 'llrl') : []),
  ];
}
