// The built program under PyBal's name, with the proxy, against servers on loopback.
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { poolLines } from '#support/pools.js';
import { BALLAST, freePort, PROJECT, run, start, temporaryFolder } from '#support/process.js';
import { serveName, tally } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

const [A, B] = ['127.0.0.2', '127.0.0.3'];

async function site(t) {
  const folder = temporaryFolder(t);
  const [port, statusPort] = [await freePort('0.0.0.0'), await freePort()];
  const a = await serveName(t, undefined, 'a', { port, addresses: [A] });
  const b = await serveName(t, undefined, 'b', { port, addresses: [B] });
  const [pool, conf, link] = ['web.pool', 'pybal.conf', 'pybal'].map((name) => join(folder, name));
  const config = (more = '') =>
    `[global]\ninstrumentation = yes\ninstrumentation_port = ${statusPort}\n` +
    `[web]\nprotocol = tcp\nip = 127.0.0.1\nport = ${port}\nscheduler = rr\nconfig = file://${pool}\n` +
    "monitors = ['ProxyFetch', 'IdleConnection']\nproxyfetch.url = ['http://www.test/health']\n" +
    `proxyfetch.interval = .2\nproxyfetch.timeout = 20\n${more}`;
  fs.writeFileSync(pool, poolLines({ [A]: 1, [B]: 1 }));
  fs.writeFileSync(conf, config());
  fs.symlinkSync(BALLAST[1], link);
  const target = { address: '127.0.0.1', port };
  const answering = async () =>
    Object.keys(await tally(undefined, target, 4))
      .sort()
      .join('');
  return {
    ...{ a, b, folder, pool, conf, config, target, statusPort },
    pybal: (...args) => start(t, [process.execPath, link, '-c', conf, ...args]),
    get: async (path) => (await fetch(`http://127.0.0.1:${statusPort}${path}`)).text(),
    expect: (what, names) => eventually(t, what, answering, names),
  };
}

t.test("takes PyBal's command line, follows its pool and reloads", async (t) => {
  const { a, b, folder, pool, conf, config, pybal, get, expect } = await site(t);
  const daemon = pybal('--dataplane', 'proxy', '--state-dir', join(folder, 'state'));
  await daemon.printed(/\[ProxyFetch\] 127.0.0.2 \(enabled\/up\/pooled\): Fetch successful, \d+\.\d{3} s$/m);
  await expect('both serve', 'ab');
  t.strictSame([daemon.stdout, fs.readFileSync(`/proc/${daemon.pid}/comm`, 'utf8')], ['', 'pybal\n']);

  replaceFile(pool, poolLines({ [A]: -1, [B]: 1 }));
  await expect('one is disabled', 'b');
  a.healthy = b.healthy = false;
  const states = `${A}:\tdisabled/partially up/not pooled\n${B}:\tenabled/partially up/pooled\n`;
  await eventually(
    t,
    'the monitors disagree, and the disabled one is checked too',
    () => get('/pools/web'),
    states,
  );
  t.equal(await get('/alerts'), `CRITICAL - web: Servers ${B} are marked down but pooled`);
  t.match(await get('/metrics'), /^pybal_service_pooled_down_servers\{service="web"\} 1$/m);
  await expect('the threshold keeps the last one', 'b');

  replaceFile(conf, config('depool-threshold = 0\n'));
  daemon.signal('SIGHUP');
  await expect('SIGHUP reloads', 'failed');
  t.equal(await daemon.stop(), 0);
});

t.test('a dry run checks and logs, and opens no service and no BGP', async (t) => {
  const { conf, config, target, pybal } = await site(t);
  const bgpPort = await freePort();
  const bgp = `bgp = yes\nbgp-local-asn = 64600\nbgp-peer-address = ${A}\nbgp-local-ips = ['127.0.0.1']`;
  fs.writeFileSync(conf, config(`[global]\n${bgp}\nbgp-local-port = ${bgpPort}\n`));
  const daemon = pybal('-n', '-d');
  await daemon.printed(/\['-a -t 127.0.0.1:\d+ -r 127.0.0.3:\d+ -g -w 1'\]/);
  await daemon.printed(/\[director\] running/);
  for (const port of [target.port, bgpPort]) {
    await t.rejects(once(connect(port, '127.0.0.1'), 'connect'), { code: 'ECONNREFUSED' });
  }
  t.equal(await daemon.stop('SIGINT'), 0);
});

t.test('an ldirectord file has pools, the threshold and the routes too', async (t) => {
  const { a, b, pool, target, statusPort, get, expect } = await site(t);
  fs.writeFileSync(pool, poolLines({ [B]: 1 }));
  const lines = [
    `virtual=127.0.0.1:${target.port}`,
    ...['servicename=web', `real=${A}:${target.port} masq`, `pool="file://${pool}"`, 'depoolthreshold=0.5'],
    ...['service=http', 'request="/health"', 'scheduler=rr', 'checkinterval=200ms', 'negotiatetimeout=20'],
  ];
  const args = ['--dataplane', 'proxy', '--listen', `127.0.0.1:${statusPort}`];
  await runDaemon(t, `${lines.join('\n\t')}\n`, { args });
  await expect('the real line and the pool', 'ab');
  a.healthy = false;
  await expect('the first to fail goes', 'b');
  b.healthy = false;
  await eventually(
    t,
    'the second stays',
    () => get('/alerts'),
    `CRITICAL - web: Servers ${B} are marked down but pooled`,
  );
  a.healthy = true;
  replaceFile(pool, "{ 'empty': True }\n");
  await eventually(t, 'the pool is emptied', () => get('/pools/web'), `${A}:\tenabled/up/pooled\n`);
});

t.test('plan reads the pools of the sample, and check names a bad line of a pool', async (t) => {
  t.hasStrict(await run([...BALLAST, 'plan', 'conf/pybal.conf'], { cwd: PROJECT }), {
    status: 0,
    stderr: '',
    stdout: [
      '-A -t 192.0.2.80:80 -s wrr',
      '-a -t 192.0.2.80:80 -r 198.51.100.11:80 -g -w 10',
      '-a -t 192.0.2.80:80 -r 198.51.100.12:80 -g -w 10',
      '-a -t 192.0.2.80:80 -r 198.51.100.13:80 -g -w 20',
      '-A -u 192.0.2.53:53 -s rr -o',
      '-a -u 192.0.2.53:53 -r 198.51.100.21:53 -g -w 10',
      '-a -u 192.0.2.53:53 -r 198.51.100.22:53 -g -w 10\n',
    ].join('\n'),
  });
  const { pool, conf } = await site(t);
  fs.appendFileSync(pool, "{ 'host': '127.0.0.4', 'enable': False }\n");
  t.hasStrict(await run([...BALLAST, 'check', conf]), {
    status: 0,
    stderr: `${pool}:3: warning: unknown field "enable"; did you mean "enabled"?\n`,
  });
});
