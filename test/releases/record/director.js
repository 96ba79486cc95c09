// Takes a director through failures, overrides and reloads, and records what it stores, shows and reports.
import { once } from 'node:events';
import { cpSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json as readJson } from 'node:stream/consumers';
import { freePort, run, start, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { clientOf, libraryOf, metricsIn, parseLines, programOf, routesAt, savedFiles } from '../program.js';
import { shapeOf } from '../shape.js';

// What is saved names its services and servers, so these need fixed addresses. No other test uses them.
const PORT = 9915;
const HELD = ['127.0.15.21', '127.0.15.22', '127.0.15.23', '127.0.15.24'];
const POOL = ['127.0.15.31', '127.0.15.32', '127.0.15.33', '127.0.15.34'];
const CONFIG = `checkinterval=100ms
checktimeout=60
virtual=127.0.15.2:${PORT}
\tservicename=held
${HELD.map((host) => `\treal=${host}:${PORT} masq\n`).join('')}\tchecktype=connect
\tdepoolthreshold=50%
virtual=127.0.15.3:${PORT}
\tservicename=pool
\tpool="file://web.pool" masq
\tchecktype=on
\tpersistent=60
virtual=127.0.15.4:${PORT}
\tservicename=outage
\treal=${HELD[0]}:${PORT} masq
\tfallback=127.0.15.41:${PORT} masq
\tchecktype=connect
`;
const POOL_FILE = POOL.map(
  (host, at) => `{'host': '${host}', 'weight': ${at + 1}, 'enabled': ${at < 3 ? 'True' : 'False'}}\n`,
).join('');
const ROUTES = [
  '/',
  '/healthz',
  '/readyz',
  '/readyz?service=held',
  '/readyz?service=unknown',
  '/metrics',
  '/pools',
  '/alerts',
];

async function listen(t, host, port, answer = (_, response) => response.end()) {
  const server = createServer(answer).listen(port, host);
  await once(server, 'listening');
  const stop = () => server.close().closeAllConnections();
  t.teardown(stop);
  return stop;
}

async function startDirector(t, tree, folder, settings, args = []) {
  writeFileSync(join(folder, 'ldirectord.cf'), CONFIG);
  writeFileSync(join(folder, 'ballast.conf'), settings);
  const line =
    'run ldirectord.cf --dataplane proxy --settings ballast.conf --state-dir state --log-format json';
  const daemon = start(t, [...programOf(tree), ...line.split(' '), ...args], { cwd: folder });
  await daemon.printed(/"msg":"running"/);
  const ballast = (await libraryOf(tree)).connect({ stateDir: join(folder, 'state') });
  t.teardown(() => ballast.close());
  const servers = async () => (await ballast.status()).services.flatMap((service) => service.servers);
  return { daemon, ballast, servers };
}

/** How each server stands in a daemon that starts on saved state while no server answers and the pool file is gone. */
export async function serversAfterRestart(t, tree, savedState) {
  const folder = temporaryFolder(t);
  cpSync(savedState, join(folder, 'state'), { recursive: true });
  const { daemon, servers } = await startDirector(t, tree, folder, '');
  const found = await servers();
  await daemon.stop();
  return found.map(({ host, port, enabled, pooled, weight, reasonCode, overrides }) => {
    return { host, port, enabled, pooled, weight, reasonCode, overrides };
  });
}

export async function record(t, tree) {
  const folder = temporaryFolder(t);
  const stateDir = join(folder, 'state');
  const [webhookPort, web] = [await freePort(), `127.0.0.1:${await freePort()}`];
  const calls = [];
  await listen(t, '127.0.0.1', webhookPort, async (request, response) => {
    calls.push(await readJson(request));
    response.end();
  });
  const stops = await Promise.all(HELD.map((host) => listen(t, host, PORT)));
  writeFileSync(join(folder, 'web.pool'), POOL_FILE);
  const settings = `[webhook]\nurl = http://127.0.0.1:${webhookPort}/\n`;
  const { daemon, ballast, servers } = await startDirector(t, tree, folder, settings, ['--listen', web]);

  // The last two to fail are held. Without saved state they would not be.
  for (const [at, stop] of stops.entries()) {
    stop();
    const listed = async () => (await servers()).filter(({ host }) => host === HELD[at]);
    await waitFor(`${HELD[at]} to be down`, async () =>
      (await listed()).every(({ health }) => health === 'down'),
    );
  }
  const client = clientOf(tree, stateDir, { cwd: folder });
  await client.json(`drain ${POOL[2]}`);
  await client.json(`pool ${POOL[2]}`);
  await client.json(`weight ${POOL[1]} 7`);
  await client.json(`depool ${POOL[0]} --reason repair --for 3650d`);
  writeFileSync(join(folder, 'ldirectord.cf'), 'virtual=nonsense\n');
  await ballast.reload();
  await client.json('reload');
  writeFileSync(join(folder, 'ldirectord.cf'), `${CONFIG}\tscheduler=rr\n`);
  await client.json('reload');
  await Promise.all(
    ['status', 'doctor', 'events --no-follow --recent 1000', 'plan ldirectord.cf'].map(client.json),
  );
  const probe = await run([...programOf(tree), 'probe', 'ldirectord.cf', '--json'], { cwd: folder });
  const metrics = await (await fetch(`http://${web}/metrics`)).text();
  const routes = await routesAt(web, ROUTES);
  const table = await ballast.table();
  await daemon.stop();

  const restarted = await serversAfterRestart(t, tree, stateDir);
  return {
    ...savedFiles(stateDir, 'state/director'),
    'state/director.json': `${JSON.stringify(restarted, undefined, 2)}\n`,
    'webhook-calls.jsonl': calls.map((call) => JSON.stringify(call)),
    'surface/director-json.txt': [
      ...[...client.shapes].sort(),
      ...shapeOf(JSON.parse(probe.stdout)).map((fact) => `probe ${fact}`),
      ...shapeOf(table).map((fact) => `table() ${fact}`),
    ],
    'surface/log-json.txt': shapeOf(...parseLines(daemon.stdout)),
    'surface/director-metrics.txt': metricsIn(metrics),
    'surface/director-routes.txt': routes,
  };
}
