// What the kernel's table refuses, or another daemon runs, is said and costs no service.
import t from 'tap';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { Host } from '#support/network.js';
import { BALLAST, run } from '#support/process.js';
import { eventually } from '#support/wait.js';

const service = (port, server, scheduler = 'rr') =>
  `virtual=198.19.0.1:${port}\n\tscheduler=${scheduler}\n\tchecktype=on\n\treal=198.18.1.${server}:80 masq\n`;
const ballast = ({ stateDir }, ...args) => run([...BALLAST, ...args, '--state-dir', stateDir]);
const serversIn = async (host) => (await host.ipvsadm('-Sn')).match(/:\d+ -r [\d.]+/g)?.sort();

t.test('the second daemon leaves a service to the first, and both say so', async (t) => {
  const host = new Host(t, 'director');
  const first = await runDaemon(t, service(80, 1), { host });
  const second = await runDaemon(t, service(80, 2) + service(81, 2), { host });
  await second.printed(new RegExp(`:80 is run by another Ballast \\(process ${first.pid}\\)`));
  await first.printed(new RegExp(`:80 is also in the file of another Ballast \\(process ${second.pid}\\)`));
  t.match(await ballast(second, 'reload'), { status: 1, stderr: /not in force: .*run by another Ballast/ });
  t.strictSame(await serversIn(host), [':80 -r 198.18.1.1', ':81 -r 198.18.1.2']);

  await first.stop('SIGKILL');
  await eventually(t, 'the second takes over', () => serversIn(host), [
    ':80 -r 198.18.1.2',
    ':81 -r 198.18.1.2',
  ]);
  t.ok(await second.printed(/resolved: .*run by another Ballast/));
});

t.test('a reload fails for a scheduler that the kernel lacks', async (t) => {
  const host = new Host(t, 'director');
  const daemon = await runDaemon(t, service(80, 1), { host });
  const reload = (text) => {
    replaceFile(daemon.path, text);
    return ballast(daemon, 'reload');
  };
  t.match(await reload(service(81, 1, 'nosuch')), {
    status: 2,
    stderr: /ldirectord.cf:1: .*refuses .*nosuch/,
  });
  t.strictSame(await serversIn(host), [':80 -r 198.18.1.1'], 'the old service stays');
  t.match(await reload(service(80, 1) + service(81, 1, 'nosuch')), {
    status: 1,
    stderr: /not in force: .*:81.*nosuch/,
  });
  t.match(await reload(service(80, 1, 'nosuch')), { status: 1, stderr: /not in force: .*:80.*nosuch/ });
  t.strictSame(await serversIn(host), [':80 -r 198.18.1.1']);
});
