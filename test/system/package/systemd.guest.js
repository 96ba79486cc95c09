// The shipped unit under a real systemd, which is the first process of a PID namespace in the guest.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { virtual } from '#support/ldirectord-cf.js';
import { BALLAST, mustRun, PROJECT, run, start } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const [UNITS, CONFIG] = ['/etc/systemd/system', '/etc/ha.d/ldirectord.cf'];
for (const folder of [`${UNITS}/ballast.service.d`, '/etc/ha.d', '/usr/local/sbin'])
  mkdirSync(folder, { recursive: true });
cpSync(join(PROJECT, 'conf/systemd/ballast.service'), `${UNITS}/ballast.service`);
symlinkSync(BALLAST[1], '/usr/local/sbin/ballast');
symlinkSync(process.execPath, '/usr/local/sbin/node');
// Nothing of the machine's own boot is to run.
writeFileSync(`${UNITS}/lab.target`, '[Unit]\nDefaultDependencies=no\n');
symlinkSync('/dev/null', `${UNITS}/network-online.target`);
writeFileSync(
  `${UNITS}/ballast.service.d/lab.conf`,
  '[Unit]\nDefaultDependencies=no\n[Service]\nWatchdogSec=15\nTimeoutAbortSec=1\nStandardOutput=append:/run/ballast.log\n',
);
const config = (weight) =>
  `quiescent=yes\n${virtual('198.19.0.1:80', `real=127.0.0.1:80 gate ${weight}`, 'checktype=ping', 'persistent=60')}`;
writeFileSync(CONFIG, config(1));

const init = start(
  t,
  ['unshare', '--pid', '--fork', '--kill-child', '--mount-proc', '/lib/systemd/systemd', '--unit=lab.target'],
  {
    env: { container: 'lab', PATH: process.env.PATH },
  },
);
const pid = await waitFor('systemd', async () => (await mustRun(['pgrep', '-P', String(init.pid)])).trim());
const inside = (...argv) => run(['nsenter', '--target', pid, '--pid', '--mount', ...argv]);
const systemctl = (...args) => inside('systemctl', ...args);
const property = async (name) =>
  (await systemctl('show', '--value', '--property', name, 'ballast')).stdout.trim();
const weight = async () => /-w (\d+)/.exec(await mustRun(['ipvsadm', '-Sn']))?.[1];
const log = () => readFileSync('/run/ballast.log', 'utf8');
await waitFor('systemd to answer', async () => (await systemctl('is-active', 'lab.target')).status === 0, {
  everyMs: 500,
});

t.test('ballast.service', async (t) => {
  t.teardown(() => void (t.passing() || t.comment(log())));

  t.has(await systemctl('start', 'ballast'), { status: 0 }, 'start returns on readiness');
  await eventually(t, 'its capabilities are enough for IPVS and ping', weight, '1');
  t.equal(
    readFileSync('/proc/sys/net/ipv4/vs/expire_quiescent_template', 'utf8'),
    '1\n',
    'and for the sysctls',
  );
  const limits = await inside('cat', `/proc/${await property('MainPID')}/limits`);
  t.match(limits.stdout, /Max nice priority +30 /, 'the thread of BFD may go to nice -10');
  await eventually(t, 'status', () => property('StatusText'), '1 of 1 service ready');

  writeFileSync(CONFIG, config(2));
  t.strictSame([(await systemctl('reload', 'ballast')).status, await weight()], [0, '2'], 'reload');
  writeFileSync(CONFIG, `${config(3)}typo\n`);
  t.not((await systemctl('reload', 'ballast')).status, 0, 'a refused reload fails');
  t.strictSame([await property('ActiveState'), await weight()], ['active', '2'], 'and changes nothing');

  writeFileSync(CONFIG, config(2));
  t.has(await systemctl('restart', 'ballast'), { status: 0 });
  t.match(log(), 'stopping for a restart; the table stays');

  const firstBeat = await property('WatchdogTimestampMonotonic');
  await waitFor('a beat', async () => (await property('WatchdogTimestampMonotonic')) !== firstBeat, {
    everyMs: 500,
  });
  t.equal(await property('NRestarts'), '0');
  await systemctl('kill', '--signal=SIGSTOP', 'ballast');
  const revived = async () => [await property('NRestarts'), await property('ActiveState'), await weight()];
  await eventually(t, 'the watchdog replaces a daemon that hangs', revived, ['1', 'active', '2'], {
    everyMs: 1000,
    timeoutMs: 120_000,
  });

  t.strictSame(
    [(await systemctl('stop', 'ballast')).status, await weight()],
    [0, undefined],
    'stop cleans up',
  );
});
