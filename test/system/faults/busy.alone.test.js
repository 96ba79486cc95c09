// A node that checks and reloads 20,000 servers keeps its heartbeat at deadtime 500ms and BFD at 300 ms.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connect } from '#src/index.js';
import { startBird } from '#support/bgp/bird.js';
import { LOCAL_ASN, ROUTER, settingsText } from '#support/bgp/site.js';
import { buildCluster, LDIRECTORD_CF, VIP, WEB } from '#support/cluster.js';
import { replaceFile } from '#support/daemon.js';
import { eventually, waitFor } from '#support/wait.js';
import { startNginx } from '../../../scripts/bench/directors/site.js';

const RELOADS = Number(process.env.BALLAST_RELOADS ?? 10);
const BFD = { intervalMs: 100, multiplier: 3 };

function largeConfig(weight) {
  const lines = ['checkinterval=5', 'negotiatetimeout=4', 'quiescent=yes'];
  for (let service = 0; service < 200; service++) {
    lines.push(`virtual=${VIP}:${8000 + service}`, '\tservice=http', '\trequest="/"');
    for (let server = 1; server <= 100; server++) {
      lines.push(`\treal=127.1.${service}.${server}:80 masq ${server === 1 ? weight : 1}`);
    }
  }
  return `${lines.join('\n')}\n`;
}

t.test('a busy director raises no false alarm, and a frozen one a true one', async (t) => {
  const cluster = await buildCluster(t, ['a', 'b']);
  const [a, b] = cluster.nodes;
  await startNginx(t, a.host, [80]);
  const neighbors = [{ address: a.address, asn: LOCAL_ASN, bfd: true }];
  const router = await startBird(t, cluster.web, {
    asn: ROUTER.asn,
    neighbors,
    bfd: BFD,
    more: 'debug protocols { events };',
  });
  cluster.write({
    'ha.cf': 'keepalive 100ms\ndeadtime 500ms\ninitdead 120\nbcast eth0\nauto_failback on\nnode a b\n',
    haresources: `a IPaddr2::${VIP}/24/eth0 ldirectord::ldirectord.cf\n`,
    'ldirectord.cf': LDIRECTORD_CF,
  });
  a.write({ 'ldirectord.cf': largeConfig(1) });
  const peer = { address: WEB, bfd: 'yes', 'bfd-interval': '100ms', 'bfd-multiplier': BFD.multiplier };
  a.writeSettings(settingsText({ 'bind-addresses': 'no' }, peer));
  await cluster.start();
  const api = connect({ stateDir: a.stateDir });
  t.teardown(() => api.close());
  const pooled = async () => (await api.status()).daemon.servers.pooled;
  await eventually(t, 'every server is pooled', pooled, 20_000, { everyMs: 1000 });
  await eventually(t, 'a has the address', cluster.holders, ['a']);
  await waitFor('BFD', () => router.bfdUp(a.address));

  const alarms = () => ({
    heartbeat: /\b[ab] is dead/.test(a.daemon.output + b.daemon.output),
    bfd: /BFD session down/.test(router.process.output),
  });
  for (let reload = 1; reload <= RELOADS; reload++) {
    replaceFile(join(a.configDir, 'ldirectord.cf'), largeConfig(1 + reload));
    const [{ applied }] = await Promise.all([api.reload(), sleep(1000)]);
    t.ok(applied, `reload ${reload}`);
  }
  // The reloads' own lines would crowd these out of the report of a failure.
  const story = a.daemon.output.match(/^.*(?:BFD|\[heartbeat\]|\] reloaded).*$/gm);
  t.strictSame(alarms(), { heartbeat: false, bfd: false }, 'no false alarm', { story });
  t.strictSame([cluster.holders(), await pooled()], [['a'], 20_000]);

  a.daemon.signal('SIGSTOP');
  await eventually(t, 'both alarms work', alarms, { heartbeat: true, bfd: true });
  a.daemon.signal('SIGCONT');
  t.ok(await a.daemon.printed(/a BFD packet to \S+ left \S+ late/), 'the log says whose fault it was');
});
