// The built program, with the proxy, against servers on loopback.
import * as fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { BALLAST, freePort, run, temporaryFolder } from '#support/process.js';
import { serveName, tally } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const PROXY = ['--dataplane', 'proxy'];

async function site(t) {
  const servers = {};
  for (const name of 'abc') {
    servers[name] = await serveName(t, undefined, name, { port: await freePort(), addresses: ['127.0.0.1'] });
  }
  const target = { address: '127.0.0.1', port: await freePort() };
  const config = (names, globals = '') =>
    `checkinterval=100ms\nnegotiatetimeout=20\n${globals}\nvirtual=127.0.0.1:${target.port}\n` +
    `\tservice=http\n\trequest="/health"\n\tscheduler=rr\n` +
    [...names].map((name) => `\treal=127.0.0.1:${servers[name].port} gate\n`).join('');
  const answering = async () =>
    Object.keys(await tally(undefined, target, 6))
      .sort()
      .join('');
  return { servers, target, config, expect: (what, names) => eventually(t, what, answering, names) };
}

t.test('follows health and every way of saving the file, and survives bad ones', async (t) => {
  const { servers, config, expect } = await site(t);
  const folder = temporaryFolder(t);
  const auto = (names) => config(names, `autoreload=yes\nmaintenancedir=${folder}/maintenance`);
  fs.mkdirSync(join(folder, 'maintenance'));
  const daemon = await runDaemon(t, auto('ab'), { folder, args: PROXY });
  const { path } = daemon;
  await expect('gate servers keep their ports under the proxy', 'ab');

  servers.a.healthy = false;
  await expect('a failing server is out', 'b');
  await daemon.printed(
    /^\d{4}-\S+Z WARN {2}\[\S+\] \[http\] 127.0.0.1:\d+ \(enabled\/up\/pooled\): .*503.*, \d+\.\d{3} s$/m,
  );
  await daemon.printed(/\(enabled\/down\/not pooled\): http check failed: .*503/);
  servers.a.healthy = true;

  fs.writeFileSync(path, auto('ac'));
  await expect('written in place', 'ac');
  replaceFile(path, auto('bc'));
  await expect('renamed over', 'bc');
  for (const names of ['c', 'abc']) {
    fs.writeFileSync(join(folder, names), auto(names));
    fs.symlinkSync(names, `${path}.link`);
    fs.renameSync(`${path}.link`, path);
    await expect('a link swapped', names);
  }

  const whole = `${auto('abc')}\tchecktimeout=300\n`;
  await daemon.reloadAfter(() => replaceFile(path, whole));
  for (const [text, cause] of [
    [`${whole}\tschedular=wlc\n`, /ldirectord.cf:\d+: .*did you mean "scheduler"/],
    ['', /ldirectord.cf:1: .*(no service|empty|no virtual)/],
    [whole.slice(0, -2), /cut off/],
    [`${whole}virtual=7\n\tprotocol=fwm\n\treal=127.0.0.1:1 gate\n`, /proxy cannot see firewall marks/],
  ]) {
    const from = daemon.output.length;
    t.equal(await daemon.reloadAfter(() => replaceFile(path, text)), 'refused');
    t.match(daemon.output.slice(from), cause);
    await expect('a bad file changes nothing', 'abc');
  }
  await daemon.reloadAfter(() => replaceFile(path, auto('abc')));

  const writer = fs.openSync(path, 'w');
  fs.writeSync(writer, auto('a'));
  t.equal(await daemon.reload(), 'refused', 'a file that is still open for writing');
  fs.writeSync(writer, auto('ab').slice(auto('a').length));
  fs.closeSync(writer);
  await expect('once it is closed', 'ab');

  const marker = join(folder, `maintenance/127.0.0.1:${servers.b.port}`);
  fs.writeFileSync(marker, '');
  await expect('in maintenance', 'a');
  fs.rmSync(marker);
  await expect('and back', 'ab');

  const second = await run([...BALLAST, 'run', path, '--state-dir', daemon.stateDir, ...PROXY]);
  t.match(second, { status: 1, stderr: /another Ballast is running/ });
  t.equal(await daemon.stop(), 0);
});

t.test('writes JSON on request, and follows a rotated log', async (t) => {
  const { servers, config, expect } = await site(t);
  const log = join(temporaryFolder(t), 'health.log');
  const args = [...PROXY, '--log-format', 'json', '--log-file', log, '--verbose'];
  const daemon = await runDaemon(t, config('a'), { args, wait: false });
  const entries = () => fs.readFileSync(log, 'utf8').trim().split('\n').map(JSON.parse);
  const routine = () => entries().find(({ event, level }) => event === 'check' && level === 'debug');
  t.match(await waitFor('a routine check', routine), {
    ...{ time: /^\d{4}-/, service: String, server: '127.0.0.1', port: servers.a.port },
    ...{ state: 'enabled/up/pooled', outcome: 'pass', reason: /200/, durationMs: Number },
  });
  fs.renameSync(log, `${log}.1`);
  t.ok(await waitFor('a new log', routine));

  replaceFile(daemon.path, config('b'));
  daemon.signal('SIGHUP');
  await expect('SIGHUP reloads', 'b');
});
