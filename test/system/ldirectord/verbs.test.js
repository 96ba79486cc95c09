// The rest of ldirectord's command line, which starts too many processes for `npm test`.
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { virtual } from '#support/ldirectord-cf.js';
import { ldirectordSite } from '#support/ldirectord.js';
import { freePort, mustRun, PROJECT, start } from '#support/process.js';
import { serveName } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';

const service = async (port) =>
  virtual(`127.0.0.1:${port ?? (await freePort())}`, 'real=127.0.0.1:9 masq', 'checktype=on');
const isRunning = (pid) => existsSync(`/proc/${pid}`) && readFileSync(`/proc/${pid}/cmdline`).length > 0;

t.test('each verb, stopped and running', async (t) => {
  const site = ldirectordSite(t);
  const config = await service();
  site.write(config);
  const statuses = (...verbs) => Promise.all(verbs.map(async (verb) => (await site.call(verb)).status));
  t.strictSame(
    await statuses('stop', 'try-restart', 'reload', 'force-reload', 'status', '-h'),
    [0, 0, 1, 1, 3, 0],
  );
  t.strictSame(await statuses('start', 'start', 'start'), [0, 0, 0], 'three starts at once');
  await waitFor('the start', () => site.log().includes('Added real'));
  t.equal(site.log().match(/Starting Linux/g).length, 1, 'give one daemon');
  for (const verb of ['restart', 'try-restart']) {
    const before = site.pid();
    t.strictSame([await statuses(verb), isRunning(before), isRunning(site.pid())], [[0], false, true], verb);
  }

  const pid = site.pid();
  site.write(`${config}logfile="${site.at('missing/log')}"\n`);
  t.match(await site.call('restart'), { status: 2, stderr: /at line 5: cannot open the log/ });
  site.write('typo\n');
  t.strictSame(await statuses('reload', 'try-restart', 'start'), [2, 2, 0], 'with a typo');
  process.kill(pid, 'SIGHUP');
  await waitFor('the refusal', () =>
    /Error \[\d+\] reading file .* at line 2.*nothing has changed/s.test(site.log()),
  );
  rmSync(site.at('site.cf'));
  t.strictSame([await statuses('status', 'restart'), site.pid()], [[0, 1], pid], 'with no file');

  site.write(config);
  process.kill(pid, 'SIGKILL');
  await waitFor('its end', () => !isRunning(pid));
  t.strictSame([await statuses('status'), await statuses('restart')], [[1], [0]], 'after a crash');
  process.kill(site.pid(), 'SIGABRT');
  await waitFor('a clean stop', () => site.log().includes('terminated on signal: ABRT'));
});

t.test('a start that fails says why', async (t) => {
  const site = ldirectordSite(t);
  const { port } = await serveName(t, undefined, 'squatter', {
    port: await freePort(),
    addresses: ['127.0.0.1'],
  });
  site.write(await service(port));
  t.match(await site.call('start'), { status: 1, stderr: /already in use/ });
  t.has(await site.call('status'), { status: 3 });
});

t.test('supervised and -d stay in the foreground, without a pid file', async (t) => {
  const site = ldirectordSite(t);
  site.write(`supervised=yes\nfork=yes\n${await service()}`);
  for (const [flags, stream, line] of [
    [[], 'stdout', /^\[[\w :]+\] Added virtual server/m],
    [['-d'], 'stderr', /^Added virtual server/m],
  ]) {
    const daemon = start(t, site.argv(...flags, 'site.cf', 'start'), site.options);
    await daemon.printed(/Added real/);
    t.match(daemon[stream], line);
    t.strictSame([existsSync(site.at('ldirectord.site.cf.pid')), await daemon.stop('SIGINT')], [false, 0]);
    t.match(daemon[stream], 'terminated on signal: INT');
  }
});

t.test('execute starts, reloads and stops other instances, and never itself', async (t) => {
  const site = ldirectordSite(t);
  site.write('execute=one.cf\n');
  site.write(`execute=site.cf\n${await service()}`, 'one.cf');
  site.write(await service(), 'two.cf');
  t.has(await site.call('start'), { status: 0 });
  const one = site.pid('one.cf');
  t.strictSame((await site.call('status')).stderr.match(/\w+\.cf is running/g), [
    'site.cf is running',
    'one.cf is running',
  ]);
  site.write('execute=one.cf\nexecute=two.cf\n');
  await site.call('reload');
  const two = await waitFor('the second instance', () => site.pid('two.cf'));
  await waitFor('the reload of the first', () => site.log().includes(`|one.cf|${one}] Reloading`));
  site.write('execute=two.cf\n');
  await site.call('reload');
  await waitFor('the end of the first', () => !isRunning(one));
  await site.call('stop');
  t.notOk(isRunning(two));
});

t.test('a callback may restart the daemon', async (t) => {
  const site = ldirectordSite(t);
  writeFileSync(
    site.at('again'),
    `#!/bin/sh\ncd ${site.at('')}\necho restarting\n${site.argv('"$1"', 'restart').join(' ')}\n`,
    { mode: 0o755 },
  );
  const config = `callback="${site.at('again')}"\n${await service()}`;
  site.write(config);
  await site.call('start');
  const before = site.pid();
  site.write(`${config}# edited\n`);
  await waitFor(
    'a new daemon',
    () => site.log().includes(`|${site.pid()}] Added real`) && site.pid() !== before,
  );
  t.match(site.log(), `Configuration file '${site.at('site.cf')}' has changed on disk`);
});

t.test('the log follows logrotate, and then moves to rsyslog', async (t) => {
  const site = ldirectordSite(t);
  const reals = Array.from({ length: 100 }, (_, index) => `\treal=127.0.0.1:${100 + index} masq\n`).join('');
  const config = await service();
  site.write(config);
  mkdirSync(site.at('dev'));
  writeFileSync(site.at('dev/null'), '');
  // The daemon gets a /dev of its own, so that /dev/log is the test's rsyslog.
  const isolate = `mount --bind /dev/null dev/null && mount --rbind dev /dev && exec "$@"`;
  await mustRun(
    ['unshare', '--mount', 'sh', '-c', isolate, 'sh', ...site.argv('site.cf', 'start')],
    site.options,
  );

  const sample = readFileSync(join(PROJECT, 'conf/logrotate'), 'utf8');
  writeFileSync(site.at('rotation'), sample.replace(/^\/var.*\{/m, `${site.at('log')} {`));
  await waitFor('the start', () => site.log().includes('Added real'));
  await mustRun(['logrotate', '--force', '--state', site.at('rotation.state'), site.at('rotation')]);
  await site.call('reload');
  await waitFor('a new file', () => site.log().includes('Reloading'));
  t.notMatch(site.log(), 'Starting');

  writeFileSync(site.at('new.cf'), `logfile="local3"\n${config}${reals}`);
  renameSync(site.at('new.cf'), site.at('site.cf'));
  await site.call('reload');
  writeFileSync(
    site.at('rsyslog.conf'),
    `module(load="imuxsock" SysSock.Name="${site.at('dev/log')}")\nlocal3.=info ${site.at('syslog')}\n`,
  );
  start(t, ['rsyslogd', '-n', '-f', site.at('rsyslog.conf'), '-i', site.at('rsyslog.pid')]);
  const added = () =>
    readFileSync(site.at('syslog'), 'utf8').split(`ldirectord[${site.pid()}]: Added real server`).length - 1;
  t.ok(await waitFor('a burst of lines, at a syslog daemon that started late', () => added() === 100));
});
