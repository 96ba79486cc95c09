import { connect } from 'node:net';
import t from 'tap';
import { eventually } from '#support/wait.js';
import { startDaemon, unchecked } from './site.js';

const depool = ({ daemon }, host) =>
  daemon.director.override({ action: 'depool', selector: { host }, reason: '', by: 'test', force: true });

t.test('health, readiness and metrics follow the table', async (t) => {
  const site = await startDaemon(t, unchecked('we"b', 1, 2) + unchecked('api', 2, 1), { http: true });
  const get = async (path, options) => {
    const reply = await fetch(site.url + path, options);
    return `${reply.status} ${await reply.text()}`;
  };
  t.equal(await get('/healthz'), '200 ok\n');
  t.equal(await get('/readyz'), '200 ready\n');
  await depool(site, '198.18.2.1');
  t.equal(await get('/healthz'), '200 ok\n');
  t.equal(await get('/readyz'), '503 not ready\napi: no server to send to\n');
  t.equal(await get('/readyz?service=192.0.2.1:80'), '200 ready\n');
  t.match(await get('/readyz?service=none'), /^404/);

  const lines = (await get('/metrics')).split('\n');
  for (const line of [
    String.raw`ballast_service_servers{service="we\"b"} 2`,
    'ballast_service_ready{service="api"} 0',
    'ballast_server_pooled{service="api",server="198.18.2.1:80"} 0',
    'ballast_server_reason{service="api",server="198.18.2.1:80",reason="depooled"} 1',
    'ballast_server_connections_total{service="api",server="198.18.2.1:80"} 0',
  ]) {
    t.ok(lines.includes(line), line);
  }
  t.notOk(lines.some((line) => line.startsWith('pybal_')));

  for (const method of ['POST', 'PUT', 'DELETE']) t.match(await get('/metrics', { method }), /^405/);
  for (const path of ['/dashboard/..%2f..%2fclient.js', '/dashboard/', '/%', '/constructor'])
    t.match(await get(path), /^404/);
  t.match((await fetch(site.url)).headers.get('content-security-policy'), /default-src 'none'/);
});

t.test('with many servers, a view is one page with the trouble first, and a scrape is whole', async (t) => {
  const site = await startDaemon(t, unchecked('a', 1, 150) + unchecked('b', 10, 2000), { http: true });
  await depool(site, '198.18.17.250');
  const metrics = await (await fetch(`${site.url}/metrics`)).text();
  t.equal(metrics.match(/^ballast_server_pooled\{/gm).length, 2150);
  t.equal(metrics.match(/^# TYPE ballast_server_pooled /gm).length, 1);

  const view = async (query) => (await fetch(`${site.url}/dashboard/view?${query}`)).json();
  const first = await view('');
  t.match(first, {
    page: 1,
    pages: 22,
    matches: 2150,
    services: [{ name: 'b', servers: [{ host: '198.18.17.250' }] }],
  });
  t.equal(first.services.flatMap(({ servers }) => servers).length, 100);
  for (const [page, shown] of [
    ['999', 22],
    ['-3', 1],
    ['x', 1],
  ])
    t.equal((await view(`page=${page}`)).page, shown);
  t.equal((await view('problems=1')).matches, 1);
});

t.test('scrapes and connections past their limits are refused', async (t) => {
  const site = await startDaemon(t, unchecked('a', 1, 2), { http: true });
  const open = () => connect(new URL(site.url).port, '127.0.0.1').on('error', () => {});
  // Requests that arrive in one packet are all under way before the first is answered.
  const scraper = open();
  const request = (connection) => `GET /metrics HTTP/1.1\r\nHost: a\r\nConnection: ${connection}\r\n\r\n`;
  scraper.write(request('keep-alive').repeat(9) + request('close'));
  const statuses = (await scraper.toArray()).join('').match(/(?<=HTTP\/1.1 )\d{3}/g);
  t.strictSame(statuses, [...Array(8).fill('200'), '503', '503']);

  const crowd = Array.from({ length: 260 }, () => open().resume());
  await eventually(t, '256 stay open', () => crowd.filter(({ destroyed }) => !destroyed).length, 256);
  for (const socket of crowd) socket.destroy();
  await eventually(t, 'it serves again', async () => (await fetch(`${site.url}/metrics`)).status, 200);
});
