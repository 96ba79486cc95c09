import t from 'tap';
import { openPybalMetrics } from '#src/control/pybal-metrics.js';
import { pybalRoute } from '#src/control/pybal-routes.js';
import { checkSpec } from '#support/model.js';
import { Rig } from '../director/rig.js';

const POOL = { a: 1, b: 2, c: -3 };

function routes(services) {
  const reply = (path, accept) => pybalRoute({ path, accept }, services());
  return {
    reply,
    text: (path) => reply(path).body,
    json: (path) => JSON.parse(reply(path, 'application/json').body),
  };
}

t.test("the routes have PyBal's shapes, and no other field", async (t) => {
  const rig = await new Rig().startPool(POOL, { depoolThreshold: 0.3 });
  const { reply, text, json } = routes(() => rig.director.status());
  await rig.check({ a: 'fail' });
  const b = { pooled: true, weight: 2, up: true, enabled: true };
  t.strictSame([text('/pools'), json('/pools/')], ['web\n', ['web']]);
  t.equal(
    text('/pools/web'),
    'a:\tenabled/down/not pooled\nb:\tenabled/up/pooled\nc:\tdisabled/up/not pooled\n',
  );
  t.strictSame(json('/pools/web'), {
    a: { pooled: false, weight: 1, up: false, enabled: true },
    b,
    c: { pooled: false, weight: 3, up: true, enabled: false },
  });
  t.strictSame([text('/pools/web/b'), json('/pools/%77eb/b')], ['enabled/up/pooled\n', b]);
  t.equal(reply('/pools', 'application/json, */*').contentType, 'text/plain');
  for (const path of [
    '/pools/none',
    '/pools/web/none',
    '/pools/web/b/more',
    '/alerts/web',
    '/pools/%',
    '/x',
  ]) {
    t.hasStrict(reply(path), { status: 404, body: 'The desired url was not found' }, path);
  }
  t.strictSame(json('/x'), { error: 'The desired url was not found' });
});

t.test('/alerts tells of a small pool, a stale one, and dead servers that are held in', async (t) => {
  const rig = await new Rig().startPool(POOL);
  let pool = {};
  const { reply, text, json } = routes(() => rig.director.status().map((status) => ({ ...status, pool })));
  t.strictSame(json('/alerts'), { status: 'ok', msg: 'All pools are healthy' });
  await rig.check({ a: 'fail', b: 'fail' });
  t.hasStrict(reply('/alerts'), {
    status: 200,
    body: 'CRITICAL - web: Servers a, b are marked down but pooled',
  });
  await rig.check({ b: 'pass' });
  await rig.editPool({ ...POOL, a: -1 });
  t.equal(text('/alerts'), 'OK - All pools are healthy', 'a held server that is disabled no longer counts');
  pool = { problem: 'HTTP 503', confirmedAt: Date.UTC(2026, 0, 1) };
  t.equal(
    text('/alerts'),
    'WARNING - Pool web may be out of date (last read at 2026-01-01T00:00:00Z): HTTP 503. ',
  );
  await rig.editPool({});
  t.equal(text('/alerts'), 'CRITICAL - web: No server is pooled: HTTP 503');

  const small = await new Rig().startPool({ a: 1, b: 1 }, { depoolThreshold: 0.66 });
  t.equal(
    routes(() => small.director.status()).text('/alerts'),
    'WARNING - Pool web is too small to allow depooling. ',
  );
});

t.test("the metrics have PyBal's names and labels", async (t) => {
  const rig = new Rig();
  const metrics = openPybalMetrics(rig.events);
  const checks = [
    checkSpec({ name: 'ProxyFetch' }),
    checkSpec({ name: 'IdleConnection', probe: { kind: 'idle' } }),
  ];
  await rig.startPool(POOL, { checks });
  await rig.check({ a: 'fail' });
  const bgp = { peers: [{ localAsn: 64600, address: '192.0.2.254', state: 'established' }] };
  const values = {};
  for (const { name, samples } of metrics.families(rig.director.status(), bgp)) {
    for (const { labels, value } of samples) values[`${name} ${Object.values(labels)}`] = value;
  }
  t.hasStrict(values, {
    'pybal_service_servers web': 3,
    'pybal_service_servers_enabled web': 2,
    'pybal_service_servers_up web': 2,
    'pybal_service_servers_pooled web': 2,
    'pybal_service_pooled_down_servers web': 1,
    'pybal_service_can_depool web': 0,
    'pybal_service_depool_threshold web': 0.5,
    'pybal_service_could_not_depool_total web': 1,
    'pybal_monitor_status web,a,ProxyFetch': 0,
    'pybal_monitor_up_results_total web,b,ProxyFetch': 2,
    'pybal_monitor_down_transitions_total web,a,ProxyFetch': 1,
    'pybal_monitor_idleconnection_connections_failed_total web,a,IdleConnection': 1,
    'pybal_monitor_proxyfetch_request_duration_seconds web,a,ProxyFetch,failed': 0.001,
    'pybal_bgp_enabled ': 1,
    'pybal_bgp_session_established 64600,192.0.2.254': 1,
  });
});
