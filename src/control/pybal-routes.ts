import { formatEndpoint } from '../model/address.js';
import { floorOf } from '../model/floor.js';
import { formatState, type ServerStatus, type ServiceStatus } from '../model/status.js';
import { printable } from '../util/text.js';
import { pybalState } from './public/pybal-state.js';
import type { WebReply, WebRequest } from './web.js';

const NOT_FOUND = 'The desired url was not found';

interface PybalReply {
  readonly text: string;
  readonly json: unknown;
}

/** PyBal's /pools and /alerts, and its 404 for any other path. Scripts reject fields that PyBal does not have. */
export function pybalRoute({ path, accept }: WebRequest, services: readonly ServiceStatus[]): WebReply {
  const answer = answerTo(path, poolsOf(services));
  const { text, json } = answer ?? { text: NOT_FOUND, json: { error: NOT_FOUND } };
  const status = answer ? 200 : 404;
  return accept === 'application/json'
    ? { status, contentType: 'application/json', body: JSON.stringify(json) }
    : { status, contentType: 'text/plain', body: text };
}

function answerTo(path: string, pools: ReadonlyMap<string, ServiceStatus>): PybalReply | undefined {
  const [route, poolName, host, ...more] = segmentsOf(path);
  if (route === 'alerts' && poolName === undefined) return alerts(pools);
  if (route !== 'pools' || more.length > 0) return undefined;
  if (poolName === undefined) return { text: `${[...pools.keys()].join('\n')}\n`, json: [...pools.keys()] };
  const pool = pools.get(poolName);
  if (!pool) return undefined;
  const servers = serversOf(pool);
  if (host === undefined) {
    return {
      text: [...servers].map(([name, server]) => `${name}:\t${formatState(pybalState(server))}\n`).join(''),
      json: Object.fromEntries([...servers].map(([name, server]) => [name, dump(server)])),
    };
  }
  const server = servers.get(host);
  return server && { text: `${formatState(pybalState(server))}\n`, json: dump(server) };
}

function segmentsOf(path: string): string[] {
  try {
    return path.split('/').filter(Boolean).map(decodeURIComponent);
  } catch {
    return [];
  }
}

/** The services by name. Those of an ldirectord file that share one go by their key. */
export function poolsOf(services: readonly ServiceStatus[]): Map<string, ServiceStatus> {
  return byName(
    services,
    ({ service }) => service.name,
    ({ key }) => key,
  );
}

/** The real servers by host. A host that is listed on several ports goes by `host:port`. */
export function serversOf({ servers }: ServiceStatus): Map<string, ServerStatus> {
  return byName(
    servers.filter(({ role }) => role === 'real'),
    ({ host }) => host,
    ({ host, port }) => formatEndpoint({ address: host, port }),
  );
}

function byName<Item>(
  items: readonly Item[],
  short: (item: Item) => string,
  long: (item: Item) => string,
): Map<string, Item> {
  const uses = new Map<string, number>();
  for (const name of items.map(short)) uses.set(name, (uses.get(name) ?? 0) + 1);
  return new Map(items.map((item) => [uses.get(short(item)) === 1 ? short(item) : long(item), item]));
}

function dump(server: ServerStatus): unknown {
  const { pooled, health, enabled } = pybalState(server);
  return { pooled, weight: pooled ? server.weight : server.configuredWeight, up: health === 'up', enabled };
}

function alerts(pools: ReadonlyMap<string, ServiceStatus>): PybalReply {
  const reply = (status: string, text: string): PybalReply => {
    const msg = printable(text);
    return { text: `${status.toUpperCase()} - ${msg}`, json: { status, msg } };
  };
  const crises = [...pools].flatMap(([name, pool]) =>
    criticalAlertOf(pool).map((crisis) => `${name}: ${crisis}`),
  );
  if (crises.length > 0) return reply('critical', crises.join('; '));
  const worries = [...pools].flatMap(([name, pool]) =>
    warningsOf(pool).map((worry) => `Pool ${name} ${worry}. `),
  );
  return worries.length > 0 ? reply('warning', worries.join('')) : reply('ok', 'All pools are healthy');
}

function criticalAlertOf(pool: ServiceStatus): string[] {
  const servers = [...serversOf(pool)];
  const held = servers.filter(([, { reason }]) => reason.code === 'held-by-threshold').map(([name]) => name);
  if (held.length > 0) return [`Servers ${held.join(', ')} are marked down but pooled`];
  // PyBal pools servers before it has checked them, so there this case shows as the one above.
  const failed = servers.some(([, { reason }]) => reason.code === 'check-failed');
  if (failed && !servers.some(([, { pooled }]) => pooled)) return ['No server is up, and none is pooled'];
  if (pool.tableError !== undefined) return [pool.tableError];
  const problem = pool.pool?.problem;
  return problem !== undefined && !pool.ready ? [`No server is pooled: ${problem}`] : [];
}

function warningsOf(status: ServiceStatus): string[] {
  const listed = serversOf(status).size;
  const isTooSmall = listed > 1 && listed - 1 < floorOf(listed, status.service.depoolThreshold);
  const { problem, confirmedAt } = status.pool ?? {};
  const age =
    confirmedAt === undefined ? '' : ` (last read at ${new Date(confirmedAt).toISOString().slice(0, 19)}Z)`;
  return [
    ...(isTooSmall ? ['is too small to allow depooling'] : []),
    ...(problem === undefined ? [] : [`may be out of date${age}: ${problem}`]),
  ];
}
