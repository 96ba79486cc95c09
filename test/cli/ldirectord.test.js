import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { virtual } from '#support/ldirectord-cf.js';
import { ldirectordSite } from '#support/ldirectord.js';
import { BALLAST, freePort, run, start } from '#support/process.js';
import { ask, serveName } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';

t.test('start, status, reload and stop, with a typo on the way', async (t) => {
  const site = ldirectordSite(t);
  const [port, realPort] = [await freePort(), await freePort()];
  await serveName(t, undefined, 'a', { port: realPort, addresses: ['127.0.0.1'] });
  const config = (weight) =>
    virtual(`127.0.0.1:${port}`, `real=127.0.0.1:${realPort} masq ${weight}`, 'checktype=on');
  site.write(config(1));
  t.strictSame(await site.call('start'), { status: 0, stdout: '', stderr: '', output: '' });
  const pid = site.pid();
  t.equal(await ask(undefined, { address: '127.0.0.1', port }), 'a', 'it serves as soon as start returns');
  t.match(readFileSync(`/proc/${pid}/cmdline`, 'utf8'), '\0site.cf\0start\0');

  site.write(`${config(2)}\tshedular=rr\n`);
  t.has(await site.call('status'), {
    status: 0,
    stdout: '',
    stderr: `ldirectord for site.cf is running with pid: ${pid}\n`,
  });
  t.match(await site.call('restart'), {
    status: 2,
    stderr: /^Error \[\d+\] reading file .*site.cf at line 5: unknown directive/,
  });
  site.write(config(2));
  t.has(await site.call('reload'), { status: 0 });
  const server = `real server: 127.0.0.1:${realPort} (127.0.0.1:${port})`;
  await waitFor('the reload of a relative path', () =>
    site.log().includes(`Restored ${server} (Weight set to 2)`),
  );

  site.write('typo');
  t.has(await site.call('stop'), { status: 0, output: '' });
  t.notOk(existsSync(site.at('ldirectord.site.cf.pid')));
  const frame = new RegExp(`^\\[\\w{3} \\w{3} [ \\d]\\d \\d\\d:\\d\\d:\\d\\d \\d{4}\\|site.cf\\|${pid}\\] `);
  const lines = site
    .log()
    .trimEnd()
    .split('\n')
    .map((line) => line.replace(frame, ''));
  t.strictSame(
    lines.filter((line) => /^[A-Z[]/.test(line) && !line.startsWith('Configuration file')),
    [
      'Starting Linux Director v1.186-ha as daemon',
      `Added virtual server: 127.0.0.1:${port}`,
      `Added ${server} (Weight set to 1)`,
      'Reloading Linux Director Daemon config on signal',
      `Restored ${server} (Weight set to 2)`,
      `Purged real server (stop): 127.0.0.1:${realPort} (127.0.0.1:${port})`,
      `Purged virtual server (stop): 127.0.0.1:${port}`,
      'Linux Director Daemon terminated on signal: TERM',
      'Exiting with exit_status 0: Linux Director Daemon terminated on signal: TERM',
    ],
  );
  t.has(await site.call('status'), { status: 3, stdout: 'ldirectord is stopped for site.cf\n', stderr: '' });
});

t.test('a pid that another program has got is stale, and that program is left alone', async (t) => {
  const site = ldirectordSite(t);
  site.write('');
  writeFileSync(site.at('ldirectord.log'), '');
  const reader = start(t, ['tail', '-f', site.at('ldirectord.log')]);
  const pidFile = site.at('ldirectord.site.cf.pid');
  writeFileSync(pidFile, `${reader.pid}\n`);
  t.has(await site.call('status'), {
    status: 1,
    stderr: `ldirectord stale pid file ${pidFile} for site.cf\n`,
  });
  t.has(await site.call('stop'), { status: 0 });
  t.strictSame([reader.running, existsSync(pidFile)], [true, false]);
});

t.test('through a link named ldirectord', async (t) => {
  const site = ldirectordSite(t);
  symlinkSync(BALLAST[1], site.at('ldirectord'));
  const call = (...args) => run([process.execPath, site.at('ldirectord'), ...args], site.options);
  t.match(await call('-v'), { status: 0, stdout: /^Linux Director v1.186-ha / });
  t.match(await call('begin'), { status: 255, stderr: /Usage:/ });
  t.has(await call('none.cf', 'start'), { status: 1, stderr: 'Config file none.cf not found\n' });
});
