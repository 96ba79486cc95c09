// checkpath=vip on real IPVS: a server that answers on its own address, but not on the service's, is depooled.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runDaemon } from '#support/daemon.js';
import { buildLab, VIP } from '#support/lab.js';
import { BALLAST, temporaryFolder } from '#support/process.js';
import { ask, serveName, tally } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

const { client, director, servers, ipvsadm, table } = await buildLab(t, { servers: 2 });
const [a, b] = servers;
// A UDP server answers from the service address only if it is bound to it.
for (const { host, name } of servers) await serveName(t, host, name, { port: 81, addresses: [VIP.direct] });
director.sysctl('net.ipv4.conf.back.rp_filter=1');

const virtual = (head, real, method, ...more) =>
  [
    head,
    ...servers.map((server) => `${real(server)} ${method}`),
    'scheduler=rr',
    'checkpath=vip',
    ...more,
  ].join('\n    ');
const [real, real6] = [({ address }) => `real=${address}`, ({ address6 }) => `real6=[${address6}]`];
const config = (method) =>
  [
    'checkinterval=0.5\nchecktimeout=3\nquiescent=no',
    virtual(`virtual=${VIP.direct}:80`, real, method, 'request="/health"', 'idleconnection=yes'),
    virtual(`virtual=${VIP.direct}:81`, real, method, 'protocol=udp', 'service=simpletcp', 'request="name?"'),
    virtual(`virtual6=[${VIP.direct6}]:80`, real6, 'gate', 'request="/health"'),
    '',
  ].join('\n');

/** The names in each of the three services. */
async function pooled() {
  const lines = await table();
  const has = (start) => lines.some((line) => line.startsWith(start));
  return [`-t ${VIP.direct}:80`, `-u ${VIP.direct}:81`, `-t [${VIP.direct6}]:80`].map((service) =>
    servers
      .filter(({ address, address6 }) =>
        [address, `[${address6}]`].some((each) => has(`-a ${service} -r ${each}:`)),
      )
      .map(({ name }) => name)
      .join(''),
  );
}
const marks = async () => (await table()).filter((line) => line.includes(' -f '));
const slowly = { everyMs: 500 };
const setAddresses = (server, verb) =>
  server.host.ip(
    ...['lo', 'tunl0'].map((link) => `addr ${verb} ${VIP.direct}/32 dev ${link}`),
    `addr ${verb} ${VIP.direct6}/128 dev lo`,
  );

const daemon = await runDaemon(t, config('gate'), { host: director });

t.test('direct routing', async (t) => {
  await eventually(t, 'both are pooled', pooled, ['ab', 'ab', 'ab'], slowly);
  t.match(daemon.output, /set net\.ipv4\.conf\.back\.accept_local to 1/, 'the sysctls are logged');
  t.match(daemon.output, /set net\.ipv4\.conf\.back\.rp_filter to 2/);

  a.healthy = false;
  await eventually(t, 'each check reaches its own server', pooled, ['b', 'ab', 'b'], slowly);
  a.healthy = true;

  setAddresses(b, 'del');
  await eventually(t, 'a server without the address is depooled', pooled, ['a', 'a', 'a'], slowly);
  t.equal(await ask(director, { address: b.address, port: 80 }), 'b', 'although it answers on its own');
  t.match(daemon.output, /198\.18\.1\.12:80 .*timed out .*, through 198\.19\.0\.2:80/, 'the log says why');
  t.strictSame(await tally(client, { address: VIP.direct, port: 80 }, 4), { a: 4 }, 'clients are served');
  setAddresses(b, 'add');
  await eventually(t, 'it returns with the address', pooled, ['ab', 'ab', 'ab'], slowly);
});

t.test('a flushed table or a changed sysctl fails no server', async (t) => {
  const [before, from] = [await table(), daemon.output.length];
  await ipvsadm('-C');
  await eventually(t, 'the table is repaired', table, before, slowly);
  director.sysctl('net.ipv4.conf.back.accept_local=0');
  await daemon.printed(/accept_local to 1/, { from });
  t.notMatch(daemon.output.slice(from), /\/down\/|partially up/);
});

t.test('ballast probe leaves the marks of a daemon alone', async (t) => {
  const before = await marks();
  const path = join(temporaryFolder(t), 'ldirectord.cf');
  writeFileSync(path, config('gate').replace('checktimeout=3', 'checktimeout=30'));
  const { status, output } = await director.run([...BALLAST, 'probe', path]);
  t.equal(status, 0, 'all are up', { output });
  t.strictSame(await marks(), before);
});

t.test('a standby, which lacks the address, checks too', async (t) => {
  director.ip('route add default via 198.18.0.2', `addr del ${VIP.direct}/32 dev front`);
  b.healthy = false;
  await eventually(t, 'down', pooled, ['a', 'ab', 'a'], slowly);
  b.healthy = true;
  await eventually(t, 'and up', pooled, ['ab', 'ab', 'ab'], slowly);
  director.ip(`addr add ${VIP.direct}/32 dev front`);
});

t.test('tunnels', async (t) => {
  await daemon.reload(config('ipip'));
  const methods = async () =>
    (await marks())
      .map((line) => / -[gi] /.exec(line)?.[0].trim() ?? '')
      .sort()
      .join('');
  await eventually(t, 'unused marks are deleted', methods, '-g-g-i-i', slowly);
  await eventually(t, 'both are pooled', pooled, ['ab', 'ab', 'ab'], slowly);
  b.host.ip('link set tunl0 down');
  await eventually(t, 'a server without the tunnel is depooled', pooled, ['a', 'a', 'ab'], slowly);
});

t.test('a stop deletes the marks', async (t) => {
  t.equal(await daemon.stop(), 0);
  t.strictSame(await table(), []);
});
