// ldirectord and Ballast, each in its own namespace, get the same files and watch the same servers.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { replaceFile } from '#support/daemon.js';
import { virtual } from '#support/ldirectord-cf.js';
import { BALLAST_LDIRECTORD, killDaemonsOf } from '#support/ldirectord.js';
import { Host, Switch } from '#support/network.js';
import { temporaryFolder } from '#support/process.js';
import { serveName, within } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const [A, B, C] = ['198.18.1.11', '198.18.1.12', '198.18.1.13'];
const [A6, B6] = ['2001:db8:1::11', '2001:db8:1::12'];
const PATIENCE = { timeoutMs: 300_000, everyMs: 250 };
const WEB = '198.19.0.1:80';
const [network, farm, folder] = [new Switch(t), new Host(t, 'farm'), temporaryFolder(t)];
network.plug(farm, 'back', [...[A, B, C].map((address) => `${address}/24`), `${A6}/64`, `${B6}/64`]);
const a = await serveName(t, farm, 'ok-a', { addresses: [A, A6] });
const b = await serveName(t, farm, 'ok-b', { addresses: [B, B6] });
const c = await serveName(t, farm, 'ok-c', { addresses: [C] });
const maintenance = join(folder, 'maintenance');
mkdirSync(maintenance);
// In the guest. With a maintenancedir, ldirectord looks up the server's name before each check.
writeFileSync('/etc/hosts', `127.0.0.1 localhost lab\n${A} alpha.test\n`);
writeFileSync('/etc/nsswitch.conf', 'hosts: files\nservices: files\nprotocols: files\n');
writeFileSync(join(folder, 'record'), '#!/bin/sh\nfile=$1; shift; echo "$*" >>"$file"\n', { mode: 0o755 });
writeFileSync(join(folder, 'check'), `#!/bin/sh\ntest ! -e "${folder}/$1 $2 $3 $4"\n`, { mode: 0o755 });

const directors = Object.entries({ old: '/usr/sbin/ldirectord', new: BALLAST_LDIRECTORD }).map(
  ([name, program], index) => {
    const host = new Host(t, name);
    network.plug(host, 'back', [`198.18.1.${index + 1}/24`, `2001:db8:1::${index + 1}/64`]);
    const path = (suffix) => join(folder, `${name}.${suffix}`);
    const lines = (suffix) => readFileSync(path(suffix), 'utf8').trim().split('\n');
    return {
      ...{ host, lines },
      glance: () =>
        within(host, () => readFileSync('/proc/thread-self/net/ip_vs', 'utf8'))
          .split('\n')
          .sort()
          .join('\n'),
      write: (text) =>
        replaceFile(path('cf'), `logfile="${path('log')}"\n${text.replaceAll('OWN', join(folder, name))}`),
      call: (verb) => host.mustRun([program, path('cf'), verb]),
      table: async () => (await host.ipvsadm('-Sn')).split('\n').filter(Boolean).sort(),
      /** Its lines about real servers and fallbacks since the last call. */
      takeNews() {
        const all = lines('log').flatMap(
          (line) => /\] ((?:Added|Deleted|Quiescent|Restored|Soft|Purged) .*)/.exec(line)?.[1] ?? [],
        );
        return all.slice(this.seen ?? 0, (this.seen = all.length));
      },
    };
  },
);
const [old, ballast] = directors;
const both = (action) => Promise.all(directors.map(action));
t.afterEach(async (t) => {
  if (!t.passing()) t.comment(directors.map(({ lines }) => lines('log').slice(-40).join('\n')).join('\n\n'));
  killDaemonsOf('/run');
  await both(({ host }) => host.ipvsadm('-C'));
});

/** The weights in the first service, such as `11:2 12:0`. */
const weightsIn = (table, service = WEB) =>
  table
    .flatMap(
      (line) => line.match(`^-a -. ${service} -r [\\d.]*\\.(\\d+):.* -w (\\d+)`)?.slice(1).join(':') ?? [],
    )
    .join(' ');

/** `weights` shows that the step has been acted on, so that agreement is never that of the step before. */
async function agree(t, step, weights, { sameLog = true } = {}) {
  let listed;
  const settled = async () => {
    // Starting ipvsadm for each look would take the guest's one CPU from the directors.
    const [theirs, ours] = directors.map((director) => director.glance());
    if (theirs !== ours) throw new Error(`ldirectord has\n${theirs}\nBallast has\n${ours}`);
    if (listed?.glance !== ours)
      listed = { glance: ours, tables: await both((director) => director.table()) };
    if (directors.some((director) => director.glance() !== ours)) return (listed = undefined);
    return listed.tables.every((table) => weightsIn(table) === weights);
  };
  await waitFor(step, settled, PATIENCE);
  t.strictSame(listed.tables[1], listed.tables[0], `${step}: the tables agree`);
  const news = [[], []];
  const gather = () =>
    directors.map(
      (director, index) => (news[index].push(...director.takeNews()), news[index].toSorted().join('\n')),
    );
  if (!sameLog) return void gather();
  await waitFor(
    `the logs of ${step}`,
    () => {
      const [theirs, ours] = gather();
      if (theirs === ours && ours !== '') return true;
      throw new Error(`ldirectord logged\n${theirs}\nBallast logged\n${ours}`);
    },
    { everyMs: 250 },
  );
  t.strictSame(news[1].toSorted(), news[0].toSorted(), `${step}: so do the logs`);
}

const GLOBALS = `checkinterval=2\nchecktimeout=20\nmaintenancedir=${maintenance}\n`;
const HTTP = ['request="health"', 'receive="(?i)^OK-[a-c]$"'];
const web = (...lines) =>
  virtual(
    WEB,
    lines,
    HTTP,
    'fallback=127.0.0.1',
    'virtualhost=www.test',
    `fallbackcommand="${folder}/record OWN.calls"`,
    'monitorfile=OWN.monitor',
  );
const OTHERS = [
  virtual(
    '198.19.0.2:8080',
    `real=${A}->${C}:80 masq 3`,
    'checktype=connect',
    'quiescent=no',
    'scheduler=wlc',
    'persistent=300',
    'netmask=255.255.255.0',
  ),
  virtual(
    '[2001:db8:19::1]:80',
    `real6=[${A6}]:80 gate`,
    `real6=[${B6}]:80 masq 4`,
    'checktype=connect',
    'scheduler=sh',
    'schedflags=sh-fallback',
  ),
  virtual(
    '7',
    `real=${A}:80 ipip 5`,
    `real=${B}:80 ipip 6 "health", "ok-b"`,
    'service=http',
    'request="health"',
    'protocol=fwm',
  ),
  virtual(
    '198.19.0.3:53',
    `real=${C}:53 gate`,
    'checktype=external',
    `checkcommand="${folder}/check"`,
    'quiescent=no',
    'ops=yes',
  ),
];
const file = (...virtuals) => `${GLOBALS}quiescent=yes\nautoreload=yes\n${virtuals.join('')}`;

t.test('the same failures, recoveries and reloads give the same table', async (t) => {
  const first = web(`real=${A}:80 gate 2 l:10 u:20`, `real=${B}:80 gate`);
  await both((director) => director.write(file(first, ...OTHERS)));
  await both((director) => director.call('start'));
  await agree(t, 'start', '11:2 12:1', { sameLog: false });
  const thresholds = await both(async ({ host }) =>
    (await host.mustRun(['ipvsadm', '-Ln', '-t', WEB, '--thresholds'])).split('\n').sort(),
  );
  t.strictSame(thresholds[1], thresholds[0]);
  t.match(thresholds[1].join(), /:80 +20 +10 /);

  a.healthy = false;
  await agree(t, 'an HTTP error', '11:0 12:1');
  b.stop();
  await agree(t, 'the last server dies', '1:1 11:0 12:0');
  await b.start();
  await agree(t, 'it recovers', '11:0 12:1');
  a.healthy = true;
  await agree(t, 'the other recovers', '11:2 12:1');
  await eventually(
    t,
    'fallbackcommand',
    () => directors.map(({ lines }) => lines('calls').slice(-2)),
    Array(2).fill([`start ${WEB} tcp`, `stop ${WEB} tcp`]),
  );
  const monitored = directors.map(({ lines }) =>
    lines('monitor')
      .findLast((line) => line.includes(B))
      .replace(/^.*?\] .*?\] /, ''),
  );
  t.equal(monitored[1], monitored[0], 'monitorfile');

  writeFileSync(join(maintenance, 'alpha'), '');
  writeFileSync(join(folder, `198.19.0.3 53 ${C} 53`), '');
  await agree(t, 'maintenance, and an external check fails', '11:0 12:1');
  rmSync(join(maintenance, 'alpha'));
  rmSync(join(folder, `198.19.0.3 53 ${C} 53`));
  await agree(t, 'both end', '11:2 12:1');

  const second = web(`real=${B}:80 masq 7`, `real=${C}:80 gate`, 'scheduler=lc');
  const added = virtual('198.19.0.4:80', `real=${C}:80 gate 0`, 'checktype=on', 'cleanstop=no');
  await both((director) => director.write(file(second, ...OTHERS.slice(1), added)));
  await agree(t, 'autoreload adds, changes and removes', '12:7 13:1', { sameLog: false });
  c.stop();
  await agree(t, 'the new server dies', '12:7 13:0', { sameLog: false });
  await both((director) =>
    director.write(file(second.replace('masq 7', 'masq 8'), ...OTHERS.slice(1), added)),
  );
  await both((director) => director.call('reload'));
  await agree(t, 'a reload while it is dead', '12:8 13:0', { sameLog: false });
  await c.start();
  await agree(t, 'it recovers', '12:8 13:1', { sameLog: false });

  await both((director) => director.call('stop'));
  await agree(t, 'stop', '', { sameLog: false });
  t.strictSame(
    await ballast.table(),
    [`-A -t 198.19.0.4:80 -s wrr`, `-a -t 198.19.0.4:80 -r ${C}:80 -g -w 0`],
    'cleanstop=no',
  );
});

t.test('they differ where they are meant to', async (t) => {
  const reals = [`real=${A}:80 gate`, `real=${B}:80 gate`];
  const udp = virtual('198.19.0.2:80', reals, 'protocol=udp', 'service=http', HTTP, 'quiescent=yes');
  await both((director) => director.write(GLOBALS + virtual(WEB, reals, HTTP) + udp));
  await both((director) => director.call('start'));
  await agree(t, 'start', '11:1 12:1', { sameLog: false });
  const weights = (director) => async () => {
    const table = await director.table();
    return { tcp: weightsIn(table), udp: weightsIn(table, '198.19.0.2:80') };
  };
  a.healthy = false;
  await eventually(t, 'ldirectord deletes by default, and strands UDP flows', weights(old), {
    tcp: '12:1',
    udp: '11:0 12:1',
  });
  await eventually(t, 'Ballast does neither', weights(ballast), { tcp: '11:0 12:1', udp: '12:1' });
  await both(({ host }) => host.ipvsadm('-C'));
  await eventually(t, 'Ballast repairs a flush', weights(ballast), { tcp: '11:0 12:1', udp: '12:1' });
  t.strictSame(await old.table(), [], 'ldirectord does not');
});
