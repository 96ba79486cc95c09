// The daemon on a keepalived.conf, with the proxy, in a namespace of its own.
import { chmodSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { Host } from '#support/network.js';
import { BALLAST, mustRun, temporaryFolder } from '#support/process.js';
import { eventually } from '#support/wait.js';

const web = (...lines) => `virtual_server 127.0.0.1 8080 {\nprotocol TCP\n${lines.join('\n')}\n}\n`;
const real = (host, ...lines) => `real_server 127.0.1.${host} 80 {\n${lines.join('\n')}\n}\n`;

function setUp(t) {
  const [host, folder] = [new Host(t, 'director'), temporaryFolder(t)];
  const path = (name) => join(folder, name);
  chmodSync(folder, 0o777);
  writeFileSync(
    path('check'),
    `#!/bin/sh\necho >>${path('runs')}$1\nexit $(cat ${path('status')}$1 || echo 0)\n`,
    { mode: 0o755 },
  );
  writeFileSync(path('tell'), `#!/bin/sh\necho "$1 $(id -un)" >>${path('told')}$2\n`, { mode: 0o755 });
  const lines = (name) =>
    existsSync(path(name)) ? readFileSync(path(name), 'utf8').split('\n').slice(0, -1) : [];
  const ballast = (...args) => mustRun([...BALLAST, ...args, '--state-dir', path('state')]);
  return {
    host,
    path,
    lines,
    ballast,
    check: (number, ...more) =>
      `MISC_CHECK {\nmisc_path "${path('check')} ${number}"\nmisc_timeout 60\n${more.join('\n')}\n}`,
    setStatus: (number, status) => replaceFile(path(`status${number}`), `${status}\n`),
    run: (text) => runDaemon(t, text, { host, folder, args: ['--dataplane', 'proxy'] }),
    async pooled() {
      const [{ servers }] = JSON.parse(await ballast('status', '--json')).services;
      return servers
        .filter(({ pooled }) => pooled)
        .map(({ address, weight }) => `${address.split('.')[3]}:${weight}`)
        .join(' ');
    },
  };
}

t.test('weights from checks, quorum, overrides, and hooks in order under their user', async (t) => {
  const { path, lines, check, setStatus, run, pooled, ballast } = setUp(t);
  const tell = (keyword, file, user = '') => `${keyword} "${path('tell')} ${keyword} ${file}" ${user}`;
  const daemon = await run(
    web(
      'delay_loop 0.2',
      'quorum 15',
      'omega',
      'sorry_server 127.0.1.9 80',
      tell('quorum_up', 'Q'),
      tell('quorum_down', 'Q'),
      real(1, 'weight 10', tell('notify_up', 'S', 'nobody'), tell('notify_down', 'S', 'nobody'), check(1)),
      real(2, 'weight 10', check(2, 'misc_dynamic')),
    ),
  );
  await eventually(t, 'all are in', pooled, '1:10 2:10');
  setStatus(1, 1);
  await eventually(t, 'the sorry server replaces the one that is left', pooled, '9:1');
  setStatus(2, 22);
  await eventually(t, 'which then reports enough weight', pooled, '2:20');
  setStatus(1, 0);
  await eventually(t, 'all are in again', pooled, '1:10 2:20');
  await ballast('weight', '127.0.1.2', '7');
  t.equal(await pooled(), '1:10 2:7', 'an override outranks the check');
  await eventually(t, 'the hooks have caught up', () => lines('toldQ').length + lines('toldS').length, 5);
  await daemon.stop();
  t.strictSame(lines('toldQ'), ['quorum_up root', 'quorum_down root', 'quorum_up root', 'quorum_down root']);
  t.strictSame(lines('toldS'), ['notify_down nobody', 'notify_up nobody', 'notify_down nobody']);
});

t.test('the fifo follows the quorum, and what a reload removes goes down', async (t) => {
  const { path, lines, check, setStatus, run } = setUp(t);
  const tell = (keyword, word) => `${keyword} "${path('tell')} ${word}"`;
  const globals = `global_defs {\nlvs_notify_fifo ${path('fifo')}\nlvs_notify_fifo_script ${path('read')}\n}\n`;
  const first = (...more) => web('delay_loop 0.2', 'quorum 2', real(1, check(1)), real(2), ...more);
  const other = (port) => web(tell('quorum_down', 'lost'), real(1)).replace('8080', port);
  const services = () => lines('heard').filter((line) => line.startsWith('VS'));
  const about = (port) =>
    services().flatMap((line) => (line.includes(`:${port} `) ? line.split(' ')[2] : []));
  writeFileSync(path('read'), `#!/bin/sh\nexec cat "$1" >${path('heard')}\n`, { mode: 0o755 });
  const daemon = await run(globals + first(real(3, 'weight 0', tell('notify_down', 'three'))) + other(8081));
  await eventually(t, 'both are up', () => services().length, 2);
  await daemon.reload(globals + first() + other(8082));
  await eventually(t, 'a removed server, but not a service that has only moved', () => lines('told'), [
    'three root',
  ]);
  await eventually(t, 'the moved service is up', () => about(8082), ['UP']);
  await daemon.reload(globals + first());
  setStatus(1, 1);
  await eventually(t, 'one server is too few, and no reload repeats a line', () => about(8080), [
    'UP',
    'DOWN',
  ]);
  await daemon.stop();
  t.strictSame(about(8082), ['UP', 'DOWN']);
  t.strictSame(lines('told'), ['three root', 'lost root']);
});

t.test('retries come at their own interval, and end with the verdict', async (t) => {
  const { lines, check, setStatus, run } = setUp(t);
  setStatus(1, 1);
  const daemon = await run(web('delay_loop 3600', 'retry 3', 'delay_before_retry 0.05', real(1, check(1))));
  await daemon.printed(/enabled\/down/);
  await daemon.stop();
  t.equal(lines('runs1').length, 4);
});

t.test('ha_suspend checks only while the address is here', async (t) => {
  const { host, lines, check, setStatus, run, pooled } = setUp(t);
  host.sysctl('net.ipv4.ip_nonlocal_bind=1');
  setStatus(1, 1);
  await run(web('delay_loop 0.1', 'ha_suspend', real(1, check(1))).replace('127.0.0.1', '192.0.2.1'));
  t.strictSame([await pooled(), lines('runs1')], ['1:1', []]);
  host.ip('addr add 192.0.2.1/32 dev lo');
  await eventually(t, 'it fails once the address has come', pooled, '');
});

t.test('included files are guarded and watched', async (t) => {
  const { path, run, pooled } = setUp(t);
  mkdirSync(path('d'));
  const two = real(1, 'weight 3') + real(2, 'weight 30');
  writeFileSync(path('named'), two);
  const main = web('include named', 'include d/*.conf');
  const daemon = await run(main);
  for (const [what, text] of [
    ['within a block', two.slice(0, two.lastIndexOf('weight'))],
    ['within a line', two.slice(0, -4)],
  ]) {
    replaceFile(path('named'), text);
    t.equal(await daemon.reload(), 'refused', `cut ${what}`);
  }
  t.match(daemon.output, `${path('named')}:1: the file looks cut off`);
  rmSync(path('named'));
  t.equal(await daemon.reload(), 'refused', 'gone');
  replaceFile(path('named'), two);
  t.equal(await daemon.reload(main.replace(/include d.*/s, '')), 'refused', 'the main file is cut');
  t.equal(await pooled(), '1:3 2:30');

  t.equal(await daemon.reload(`global_defs { autoreload }\n${main}`), 'reloaded');
  replaceFile(path('named'), two.replace('30', '31'));
  await eventually(t, 'an edit', pooled, '1:3 2:31');
  await daemon.reloadAfter(() => replaceFile(path('d/a.conf'), 'real_server nameless 80 {}\n'));
  replaceFile(path('d/a.conf'), real(3) + real(4));
  await eventually(t, 'a new file, once it is mended', pooled, '1:3 2:31 3:1 4:1');
  rmSync(path('d/a.conf'));
  await daemon.printed(/the edit removes 2 of 4 servers.*waiting/);
  await eventually(t, 'a removal, after a wait', pooled, '1:3 2:31');
});
