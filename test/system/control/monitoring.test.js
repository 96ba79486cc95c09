// The metrics and the sample alerts, as Prometheus's own tool judges them.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { freePort, PROJECT, run, temporaryFolder } from '#support/process.js';
import { pairLink, section, showVrrp, startDaemon, startWithBgp, unchecked } from '../../control/site.js';

const RULES = join(PROJECT, 'conf/alert-rules.yml');
const rules = readFileSync(RULES, 'utf8');
const scrape = async ({ url }) => (await fetch(`${url}/metrics`)).text();
const lint = (metrics) => run(['promtool', 'check', 'metrics'], { input: metrics });

t.test('the metrics are well formed, and have all that the alerts and the manual name', async (t) => {
  const pool = join(temporaryFolder(t), 'pool');
  writeFileSync(pool, "{'host': '127.0.0.1', 'weight': 1, 'enabled': True}\n");
  const config = [
    unchecked('same', 1, 2100),
    unchecked('same', 20, 1, 'fallback=127.0.0.1:80 masq'),
    section(
      'virtual=192.0.2.30:80',
      String.raw`servicename=a"b\c{d}`,
      `pool="file://${pool}"`,
      'checktype=connect',
    ),
  ].join('');
  const site = await startWithBgp(t, config, { http: true, cluster: pairLink() });
  site.events.log('test').raise('example', { severity: 'warning', message: 'a problem', fix: 'none' });
  await showVrrp(site, String.raw`a\b`);
  const metrics = await scrape(site);
  t.match(await lint(metrics), { status: 0, output: /^$/ });
  const series = metrics.match(/^[^#\n].* /gm);
  t.equal(new Set(series).size, series.length, 'no series comes twice');

  const served = new Set(metrics.match(/(?<=^# TYPE )\w+/gm));
  const namesIn = (text) => new Set(text.match(/\b(ballast|process)_\w+[a-z]\b/g));
  t.same(
    [...namesIn(rules)].filter((name) => !served.has(name)),
    [],
    'the alerts',
  );
  const documented = namesIn(readFileSync(join(PROJECT, 'docs/monitoring.md'), 'utf8'));
  t.same(
    [...served].filter((name) => !documented.has(name)),
    [],
    'the manual',
  );
});

t.test("PyBal's names come with a pybal.conf", async (t) => {
  const pool = join(temporaryFolder(t), 'pool');
  writeFileSync(pool, "{'host': '127.0.0.1', 'weight': 1, 'enabled': True}\n");
  const config = `[web]\nprotocol = tcp\nip = 192.0.2.1\nport = ${await freePort()}\nscheduler = wrr\nbgp = no
config = file://${pool}\ndepool-threshold = .5\nmonitors = ['IdleConnection']\n`;
  const metrics = await scrape(await startDaemon(t, config, { http: true }));
  t.match(metrics, /^pybal_service_servers\w*\{service="web"\} 1$/m);
  t.match(metrics, /^ballast_service_servers\{service="web"\} 1$/m);
  // PyBal's names break some of Prometheus's conventions, and must stay as they are.
  const { status, output } = await lint(metrics);
  t.same(
    [[0, 3].includes(status), output.split('\n').filter((line) => line && !line.startsWith('pybal_'))],
    [true, []],
  );
});

t.test('each alert fires on its fault, and none on a sound director', async (t) => {
  t.match(await run(['promtool', 'check', 'rules', RULES]), { status: 0 });
  const sound = {
    ...{
      up: 1,
      ballast_service_ready: 1,
      ballast_service_fallback_active: 0,
      ballast_service_servers_held: 0,
    },
    ...{
      ballast_service_table_in_sync: 1,
      ballast_server_up: 1,
      ballast_server_enabled: 1,
      ballast_pool_healthy: 1,
    },
    ...{ ballast_check_downs_total: 3, ballast_config_last_reload_successful: 1, process_open_fds: 50 },
    ...{ process_max_fds: 1024, ballast_event_loop_busy_seconds_total: '0+6', ballast_cluster_quorate: 1 },
    ...{ 'ballast_bgp_peer_established peer="a"': 1, 'ballast_bgp_peer_established peer="b"': 1 },
    ...{
      ballast_cluster_resource_instances: 1,
      ballast_cluster_resource_failures: 0,
      ballast_cluster_node_online: 1,
    },
    'ballast_heartbeat_link_up link="eth1"': 1,
    ballast_service_servers_inconclusive: 0,
    ballast_bgp_drained: 0,
    'ballast_vrrp_state state="backup"': 1,
    'ballast_vrrp_state state="fault"': 0,
  };
  const peerA = { 'ballast_bgp_peer_established peer="a"': 0 };
  const link = { 'ballast_heartbeat_link_up link="eth1"': 0 };
  const cases = [
    [{}],
    [{ ballast_server_up: 0, ballast_server_enabled: 0, ballast_cluster_resource_instances: 0 }],
    [{ up: 0 }, 'Down'],
    [{ ballast_service_ready: 0 }, 'ServiceNotReady'],
    [{ ballast_service_fallback_active: 1 }, 'FallbackServing'],
    [{ ballast_service_servers_held: 2 }, 'FailedServersPooled'],
    [{ ballast_service_table_in_sync: 0 }, 'TableOutOfSync'],
    [{ ballast_service_servers_inconclusive: 1 }, 'ChecksInconclusive'],
    [{ 'ballast_problem_active severity="error"': 1 }, 'DaemonError'],
    [{ 'ballast_problem_active severity="warning"': 1 }, 'DaemonWarning'],
    [{ ballast_server_up: 0 }, 'ServerDown'],
    [{ ballast_check_downs_total: '0+1' }, 'ServerFlapping'],
    [{ 'ballast_server_reason reason="drained"': 1 }, 'OverrideForgotten'],
    [{ ballast_pool_healthy: 0 }, 'PoolStale'],
    [{ ballast_config_last_reload_successful: 0 }, 'ReloadRefused'],
    [{ process_open_fds: 1000 }, 'DescriptorsLow'],
    [{ ballast_event_loop_busy_seconds_total: '0+58' }, 'Busy'],
    [peerA, 'BgpPeerDown'],
    [{ ...peerA, 'ballast_bgp_peer_established peer="b"': 0 }, 'BgpPeerDown', 'NoBgpPeer'],
    [{ ballast_bgp_drained: 1 }, 'LeftDrained'],
    [{ 'ballast_vrrp_state state="fault"': 1 }, 'VrrpFault'],
    [{ ballast_cluster_quorate: 0 }, 'NoQuorum'],
    [{ ballast_cluster_resource_instances: 0, ballast_cluster_resource_failures: 1 }, 'ResourceFailed'],
    [{ ballast_cluster_node_online: 0, ...link }, 'NodeOffline'],
    [link, 'HeartbeatLinkDown'],
  ];
  t.same(new Set(cases.flatMap(([, ...alerts]) => alerts)), new Set(rules.match(/(?<=alert: Ballast)\w+/g)));

  const tests = cases.map(([fault, ...alerts]) => {
    const minutes = { OverrideForgotten: 1445, LeftDrained: 725 }[alerts[0]] ?? 20;
    const input_series = Object.entries({ ...sound, ...fault }).map(([series, value]) => {
      const [name, label = ''] = series.split(' ');
      return {
        series: `${name}{job="ballast",${label}}`,
        values: `${typeof value === 'number' ? `${value}+0` : value}x${minutes}`,
      };
    });
    const exp_samples = alerts.map((alert) => ({ labels: `{alertname="Ballast${alert}"}`, value: 1 }));
    const expr = 'group by (alertname) (ALERTS{alertstate="firing"})';
    return {
      interval: '1m',
      input_series,
      promql_expr_test: [{ expr, eval_time: `${minutes}m`, exp_samples }],
    };
  });
  const path = join(temporaryFolder(t), 'tests.yml');
  writeFileSync(path, JSON.stringify({ rule_files: [RULES], tests }));
  t.match(await run(['promtool', 'test', 'rules', path]), { status: 0, output: /SUCCESS/ });
});
