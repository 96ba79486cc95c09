import { badge, h, span } from './dom.js';
import { age, bytes, checkTime, compact, count, endpoint, plural } from './format.js';
import { peakOf, plot } from './plot.js';

/** @import { Check, Override, Pool, Server } from '../../contract.js' */
/** @import { DashboardService } from '../dashboard.js' */
/** @import { Plots } from '../history.js' */
/** @import { Child } from './dom.js' */

/** @typedef {Record<keyof Plots, number>} Peaks The top of the scale of each kind of plot. */

const COLUMNS = {
  server: 'Server',
  state: 'State',
  weight: 'Weight',
  open: 'Connections',
  rate: 'New per second',
  check: 'Check time',
  reason: 'Reason',
};

/**
 * `opened` holds the keys of the servers whose details are shown.
 * @param {DashboardService} service
 * @param {number} now
 * @param {ReadonlySet<string>} opened
 */
export function serviceCard(service, now, opened) {
  const { name, protocol, address, scheduler, persistentSeconds, ready, reason, counts, pool, tableError } =
    service;
  const facts = [
    name === address ? protocol : `${protocol} ${address}`,
    scheduler,
    persistentSeconds > 0 && `persistent ${age(persistentSeconds * 1000)}`,
  ];
  return h(
    'article',
    { class: `card service${ready ? '' : ' unready'}` },
    h(
      'div',
      { class: 'head' },
      h('h2', {}, name),
      span('muted', facts.filter(Boolean).join(' · ')),
      span('end', `${count(counts.pooled)} of ${count(counts.total)} pooled`),
      ready ? badge('serving', 'ready') : badge('failing', 'not ready'),
    ),
    (tableError || !ready) && h('p', { class: 'notice failing' }, tableError || reason),
    pool && poolNotice(pool, now),
    service.servers.length > 0 && h('div', { class: 'servers' }, serverTable(service, now, opened)),
  );
}

/**
 * @param {Pool} pool
 * @param {number} now
 */
function poolNotice({ url, confirmedAt, problem }, now) {
  const freshness = confirmedAt ? `confirmed ${age(now - confirmedAt)} ago` : 'never read';
  return h(
    'p',
    { class: `notice ${problem ? 'out' : 'muted'}` },
    `Pool ${url}, ${freshness}`,
    problem && `: ${problem}`,
  );
}

/**
 * @param {DashboardService} service
 * @param {number} now
 * @param {ReadonlySet<string>} opened
 */
function serverTable(service, now, opened) {
  /** @param {keyof Plots} kind */
  const peak = (kind) => peakOf(service.plots.map((plots) => plots[kind]));
  const peaks = { open: peak('open'), rate: peak('rate'), checkMs: peak('checkMs') };
  const headings = Object.entries(COLUMNS).map(([name, text]) =>
    h('th', { class: name, scope: 'col' }, text),
  );
  const rows = service.servers.map((server, index) => {
    const key = [service.key, server.role, server.host, server.port].join(' ');
    const isOpen = opened.has(key);
    const plots = service.plots[index] ?? { open: [], rate: [], checkMs: [] };
    const cells = serverCells({ service, server, now, key, isOpen, plots, peaks });
    return [
      h('tr', { class: `row ${server.condition}` }, cells),
      isOpen && h('tr', { class: 'details' }, h('td', { colspan: headings.length }, details(server, now))),
    ];
  });
  return h(
    'table',
    { 'aria-label': service.name },
    h('thead', {}, h('tr', {}, headings)),
    h('tbody', {}, rows),
  );
}

/** @param {{ service: DashboardService, server: Server, now: number, key: string, isOpen: boolean, plots: Plots, peaks: Peaks }} row */
function serverCells({ service, server, now, key, isOpen, plots, peaks }) {
  const { host, port, live, weight, configuredWeight, since, state, condition } = server;
  const results = server.checks.filter(({ outcome }) => outcome !== '');
  const open = live?.[service.protocol === 'udp' ? 'inactiveConnections' : 'activeConnections'];
  const rate = plots.rate.at(-1) ?? null;
  /** @type {(kind: keyof Plots, text: Child) => Element} */
  const plotted = (kind, text) =>
    h('td', {}, span('plotted', plot(plots[kind], peaks[kind], kind), span('value', text || '–')));
  const toggle = { type: 'button', 'data-server': key, 'aria-expanded': String(isOpen) };
  return [
    h('th', { scope: 'row' }, h('button', toggle, endpoint(host, port))),
    h('td', { class: 'state' }, badge(condition, state), since > 0 && span('muted', ` ${age(now - since)}`)),
    h(
      'td',
      { class: 'weight' },
      weight,
      weight !== configuredWeight && span('muted', ` of ${configuredWeight}`),
    ),
    plotted('open', open !== undefined && compact(open)),
    plotted('rate', live && rate !== null && compact(Number(rate.toFixed(rate < 10 ? 1 : 0)))),
    plotted(
      'checkMs',
      results.length > 0 && checkTime(Math.max(...results.map(({ durationMs }) => durationMs))),
    ),
    reasonCell(server, results),
  ];
}

/**
 * For a healthy server, its last results. For another, its reason, and any bad result that this leaves out.
 * @param {Server} server
 * @param {Check[]} results
 */
function reasonCell({ reasonCode, reason, role }, results) {
  /** @param {Check} check */
  const describe = (check) =>
    `${check.name}${check.inconclusiveSince ? ' stays inconclusive' : ''}: ${check.reason}`;
  const bad = results.filter((check) => check.outcome !== 'pass' && !reason.includes(check.reason));
  const isHealthy = reasonCode === 'healthy' && results.length > 0;
  const parts = isHealthy
    ? results.map(describe)
    : [role === 'fallback' ? `fallback: ${reason}` : reason, ...bad.map(describe)];
  return h('td', { class: isHealthy && bad.length === 0 ? 'reason muted' : 'reason' }, parts.join('; '));
}

/**
 * @param {Server} server
 * @param {number} now
 */
function details({ address, method, live, checks, overrides }, now) {
  const rows = [
    ['Table', live ? describeEntry(address, method, live) : 'not in the table'],
    ...checks.map((check) => [`Check ${check.name}`, describeCheck(check, now)]),
    ...overrides.map((override) => ['Override', describeOverride(override, now)]),
  ];
  return h(
    'dl',
    {},
    rows.map(([term, text]) => [h('dt', {}, term), h('dd', {}, text)]),
  );
}

/**
 * @param {string} address
 * @param {string} method
 * @param {NonNullable<Server['live']>} live
 */
function describeEntry(
  address,
  method,
  { activeConnections, inactiveConnections, persistentClients, traffic },
) {
  const open = `${count(activeConnections)} active, ${count(inactiveConnections)} inactive`;
  const clients = persistentClients > 0 ? `, ${plural(persistentClients, 'persistent client')}` : '';
  const { connections = 0, bytesIn = 0, bytesOut = 0 } = traffic ?? {};
  const totals = `${plural(connections, 'connection')}, ${bytes(bytesIn)} in, ${bytes(bytesOut)} out`;
  return `${address} by ${method}: ${open}${clients}. So far ${totals}`;
}

/**
 * @param {Check} check
 * @param {number} now
 */
function describeCheck({ verdict, outcome, reason, durationMs, checkedAt, passes, failures }, now) {
  if (outcome === '') return 'no result yet';
  const last = `${reason}, in ${checkTime(durationMs)}, ${age(now - checkedAt)} ago`;
  return `${verdict}: ${last} (${count(passes)} passed, ${count(failures)} failed)`;
}

/**
 * @param {Override} override
 * @param {number} now
 */
function describeOverride({ action, weight, by, reason, createdAt, expiresAt, deadlineAt }, now) {
  return [
    `${action === 'weight' ? `weight ${weight}` : action} by ${by}, ${age(now - createdAt)} ago`,
    deadlineAt > now && `, deadline in ${age(deadlineAt - now)}`,
    expiresAt > 0 && `, ends in ${age(expiresAt - now)}`,
    reason && `: ${reason}`,
  ];
}
