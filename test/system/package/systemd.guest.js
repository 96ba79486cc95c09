// The shipped unit under a real systemd.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { virtual } from '#support/ldirectord-cf.js';
import { mustRun } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';
import { bootSystemd } from './systemd.js';

const CONFIG = '/etc/ha.d/ldirectord.cf';
mkdirSync('/etc/ha.d', { recursive: true });
const config = (weight) =>
  `quiescent=yes\n${virtual('198.19.0.1:80', `real=127.0.0.1:80 gate ${weight}`, 'checktype=ping', 'persistent=60')}`;
writeFileSync(CONFIG, config(1));

const { inside, systemctl, property, log } = await bootSystemd(
  t,
  'ballast',
  'WatchdogSec=15\nTimeoutAbortSec=1\nEnvironment=OPTIONS=--state-dir=/run/elsewhere',
);
const weight = async () => /-w (\d+)/.exec(await mustRun(['ipvsadm', '-Sn']))?.[1];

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
