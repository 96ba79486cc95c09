// Trouble on the director's own machine. Traffic goes on, saved state stays whole, and the log says what happened.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connect } from '#src/index.js';
import { runDaemon } from '#support/daemon.js';
import { buildLab, VIP } from '#support/lab.js';
import { mustRun, temporaryFolder } from '#support/process.js';
import { tally } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const KILLS = Number(process.env.BALLAST_KILLS ?? 3);
const { client, director, servers, ipvsadm, table } = await buildLab(t);
const [a, b, c] = servers;

const config = (lines = servers.map(({ address }) => `real=${address}:80 masq`)) =>
  'checkinterval=200ms\nnegotiatetimeout=30\nquiescent=yes\n' +
  `${[`virtual=${VIP.nat}:80`, 'scheduler=rr', 'service=http', 'request="/health"', ...lines].join('\n\t')}\n`;
const answering = async () =>
  Object.keys(await tally(client, { address: VIP.nat, port: 80 }, 6))
    .sort()
    .join('');
const saved = (daemon) => JSON.parse(fs.readFileSync(join(daemon.stateDir, 'overrides.json'), 'utf8')).data;

async function operator(t, { stateDir }) {
  const api = connect({ stateDir });
  t.teardown(() => api.close());
  return api;
}

async function stillFollowsHealth(t, server, others) {
  server.healthy = false;
  await eventually(t, 'a failing server leaves', answering, others);
  server.healthy = true;
  await eventually(t, 'and returns', answering, [...others, server.name].sort().join(''));
}

t.beforeEach(() => ipvsadm('-C'));

t.test('kill -9 at any moment loses no acknowledged order', async (t) => {
  let daemon = await runDaemon(t, config(), { host: director });
  await (await operator(t, daemon)).depool(c.address);
  let acknowledged = 1;
  for (let kill = 0; kill < KILLS; kill++) {
    const api = await operator(t, daemon);
    await api.weight(a.address, ++acknowledged);
    const orders = (async () => {
      for (let left = 5000; left > 0; left--, acknowledged++) await api.weight(a.address, acknowledged + 1);
    })().catch(() => {});
    daemon.signal('SIGHUP');
    await sleep((kill * 137) % 400);
    await daemon.stop('SIGKILL');
    await orders;
    const { weight } = saved(daemon).find(({ action }) => action === 'weight');
    t.ok([acknowledged, acknowledged + 1].includes(weight), `weight ${weight} was saved`, { acknowledged });
    t.equal(await answering(), 'ab', 'traffic goes on without a daemon');

    fs.writeFileSync(join(daemon.stateDir, 'overrides.json.0123abcd.tmp'), '{"vers');
    daemon = await runDaemon(t, undefined, { host: director, folder: daemon.folder });
    t.match((await table()).join('\n'), `${a.address}:80 -m -w ${weight}\n`);
    t.equal(await answering(), 'ab', 'the depool holds');
    t.notMatch(fs.readdirSync(daemon.stateDir).join(), /\.tmp/, 'no unfinished write is left');
  }
});

t.test('a full disk, and then a read-only one', async (t) => {
  const folder = temporaryFolder(t);
  const disk = join(folder, 'state');
  const [log, filler] = [join(disk, 'health.log'), join(disk, 'filler')];
  fs.mkdirSync(disk);
  await mustRun(['mount', '-t', 'tmpfs', '-o', 'size=256k', 'disk', disk]);
  t.teardown(() => mustRun(['umount', '--lazy', disk]));
  const logged = (pattern) =>
    waitFor(`${pattern} in the log`, () => pattern.test(fs.readFileSync(log, 'utf8')));
  let daemon = await runDaemon(t, config(), {
    host: director,
    folder,
    args: ['-v', '--log-file', log],
    wait: false,
  });
  await logged(/\[director\] running/);
  const api = await operator(t, daemon);
  await api.depool(c.address);
  const before = saved(daemon);

  t.throws(() => fs.writeFileSync(filler, Buffer.alloc(2 ** 20)), { code: 'ENOSPC' });
  await t.rejects(api.weight(b.address, 5), /in force, but would not survive a restart.*no space/i);
  t.strictSame(saved(daemon), before, 'the saved orders are whole');
  await waitFor('the log to be stuck', () => fs.statSync(log).size % 4096 === 0);
  await stillFollowsHealth(t, a, 'b');
  fs.rmSync(filler);
  t.ok(await logged(/enabled\/down\/not pooled/), 'the log catches up');
  const weightSaved = () => saved(daemon).find(({ action }) => action === 'weight')?.weight;
  await eventually(t, 'and so does the failed save', weightSaved, 5);
  await api.weight(b.address, undefined);
  await daemon.stop('SIGKILL');

  await mustRun(['mount', '-o', 'remount,ro', disk]);
  await ipvsadm('-C');
  daemon = await runDaemon(t, undefined, { host: director, folder });
  t.match(daemon.output, /read-only/i);
  t.equal(await answering(), 'ab', 'it starts, with its saved orders');
  await stillFollowsHealth(t, a, 'b');
});

t.test('no descriptor left is not taken for dead servers', async (t) => {
  const daemon = await runDaemon(t, config(), { host: director });
  const before = await table();
  const limit = (count) => mustRun(['prlimit', '--pid', daemon.pid, `--nofile=${count}:`]);
  await limit(3);
  await daemon.printed(/descriptor|too many open files/i);
  t.equal(await daemon.reload(), 'refused', 'a file that cannot be opened changes nothing');
  await ipvsadm('-C');
  await eventually(t, 'a flush is still repaired, with every server', table, before);
  t.equal(await answering(), 'abc');
  t.notMatch(daemon.output, /enabled\/down/);
  await limit(1024);
  await stillFollowsHealth(t, a, 'bc');
  t.equal(await daemon.reload(), 'reloaded');
});

t.test('names keep their addresses while DNS is down, also across a restart', async (t) => {
  fs.mkdirSync(`/etc/netns/${director.name}`, { recursive: true });
  fs.writeFileSync(`/etc/netns/${director.name}/resolv.conf`, 'nameserver 127.0.0.1\n');
  const startDns = async (addresses) => {
    const records = addresses.map((address, index) => `--host-record=web${index}.test,${address},1`);
    const dns = director.start([
      'dnsmasq',
      '--no-daemon',
      '--conf-file=/dev/null',
      '--no-resolv',
      ...records,
    ]);
    await dns.printed(/started/);
    return dns;
  };
  const dns = await startDns([a.address, b.address]);
  const folder = temporaryFolder(t);
  fs.writeFileSync(
    join(folder, 'pool'),
    "{'host': 'web0.test', 'enabled': True}\n{'host': 'web1.test', 'enabled': True}\n",
  );
  let daemon = await runDaemon(t, config([`pool="file://${folder}/pool" masq`]), { host: director, folder });
  await eventually(t, 'the names are in the table', answering, 'ab');

  await dns.stop('SIGKILL');
  await daemon.printed(/DNS server/);
  t.equal(await daemon.reload(), 'reloaded');
  await stillFollowsHealth(t, a, 'b');
  await daemon.stop();
  daemon = await runDaemon(t, undefined, { host: director, folder });
  await eventually(t, 'a restart serves from the saved pool', answering, 'ab');
  await startDns([a.address, c.address]);
  await eventually(t, 'a changed address is followed once DNS is back', answering, 'ac');
  await daemon.stop();
});

t.test('a stepped clock changes no verdict and stops no check', async (t) => {
  const daemon = await runDaemon(t, config(), { host: director });
  for (const step of ['-2 days', '+4 days']) {
    const from = daemon.output.length;
    await mustRun(['date', '--set', step]);
    await daemon.printed(/clock was set/, { from });
    await stillFollowsHealth(t, a, 'bc');
    t.notMatch(daemon.output.slice(from), new RegExp(`(${b.address}|${c.address}).*down`));
  }
});
