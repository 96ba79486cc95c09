// Two directors with real IPVS follow one real etcd.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runDaemon } from '#support/daemon.js';
import { startEtcd } from '#support/etcd.js';
import { Host, Switch } from '#support/network.js';
import { conftool } from '#support/pools.js';
import { mustRun, temporaryFolder } from '#support/process.js';
import { serveName } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

const ETCD = '198.18.0.1';
const [A, B, C] = ['198.18.0.11', '198.18.0.12', '198.18.0.13'];
const FOLDER = '/conftool/v1/pools/east/web/http/';

await mustRun(['modprobe', '--all', 'veth', 'bridge']);
const [lan, backend] = [new Switch(t), new Host(t, 'backend')];
lan.plug(
  backend,
  'lan',
  [ETCD, A, B, C].map((address) => `${address}/24`),
);
for (const port of [80, 81]) await serveName(t, backend, 'web', { port });
const etcd = await startEtcd(t, { host: backend, address: ETCD });
const [member] = etcd.members;

/** Port 80 follows the v3 API, and port 81 the v2 API. */
const section = (port, url) =>
  `[web_${port}]\nprotocol = tcp\nip = 198.19.0.1\nport = ${port}\nscheduler = mh\nconfig = ${url}\n` +
  "monitors = ['IdleConnection']\ndepool-threshold = .3\n";
const config = section(80, `etcd3://${FOLDER}`) + section(81, `etcd+http://${member.authority}${FOLDER}`);

async function set(key, value) {
  await etcd.v2(...(value ? ['set', FOLDER + key, value] : ['rm', FOLDER + key]));
  await etcd.v3(...(value ? ['put', FOLDER + key, value] : ['del', FOLDER + key]));
}

const directors = [2, 3].map((number) => {
  const [host, folder] = [new Host(t, 'director'), temporaryFolder(t)];
  const settings = join(folder, 'ballast.conf');
  writeFileSync(settings, `[etcd]\nendpoints = ${member.url}\n`);
  const director = {
    host,
    link: lan.plug(host, 'lan', [`198.18.0.${number}/24`]),
    start: async () =>
      (director.daemon = await runDaemon(t, config, { host, folder, args: ['--settings', settings] })),
    table: async () => (await host.ipvsadm('-Sn')).trim().split('\n').sort(),
  };
  return director;
});
const [one, other] = directors;

const tableOf = (weights) =>
  [80, 81]
    .flatMap((port) => [
      `-A -t 198.19.0.1:${port} -s mh`,
      ...Object.entries(weights).map(
        ([host, weight]) => `-a -t 198.19.0.1:${port} -r ${host}:${port} -g -w ${weight}`,
      ),
    ])
    .sort();
const have = (t, what, weights, which = directors) =>
  eventually(
    t,
    what,
    () => Promise.all(which.map(({ table }) => table())),
    which.map(() => tableOf(weights)),
    { everyMs: 200 },
  );

t.test('edits, a restart of etcd and a compaction leave equal tables', async (t) => {
  await set(A, conftool('yes', 1));
  await set(B, conftool('yes', 2));
  await Promise.all(directors.map(({ start }) => start()));
  await have(t, 'at the start', { [A]: 1, [B]: 2 });
  await set(A, conftool('no', 1));
  await set(C, conftool('yes', 3));
  await have(t, 'after edits', { [B]: 2, [C]: 3 });

  await member.process.stop('SIGKILL');
  await one.daemon.printed(/keeping the last good pool of 3 servers/);
  await other.daemon.stop('SIGKILL');
  await other.host.ipvsadm('-C');
  await other.start();
  await have(t, 'while etcd is down, also on a director that was rebooted', { [B]: 2, [C]: 3 });
  member.start();
  await etcd.ready();
  await set(A, conftool('yes', 4));
  await have(t, 'after the restart of etcd', { [A]: 4, [B]: 2, [C]: 3 });

  // Its checks still pass, but what it misses is gone from etcd's history when it is back.
  other.host.ip(`route add blackhole ${ETCD}`);
  await set(B);
  await set(C, conftool('yes', 5));
  await etcd.v3('put', '/elsewhere', 'x');
  const { header } = JSON.parse(await etcd.v3('get', '/elsewhere', '--write-out=json'));
  await etcd.v3('compact', '--physical', String(header.revision));
  await have(t, 'the one that can reach etcd', { [A]: 4, [C]: 5 }, [one]);
  await have(t, 'the one that is cut off', { [A]: 4, [B]: 2, [C]: 3 }, [other]);
  other.host.ip(`route del blackhole ${ETCD}`);
  await have(t, 'after the compaction', { [A]: 4, [C]: 5 });
});
