// The shipped unit, and that of Debian's keepalived, under a real systemd.
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import t from 'tap';
import { virtual } from '#support/ldirectord-cf.js';
import { BALLAST, mustRun } from '#support/process.js';
import { block, instance } from '#support/vrrp/conf.js';
import { eventually, waitFor } from '#support/wait.js';
import { bootSystemd, fitToLab } from './systemd.js';

if (hostname() !== 'lab')
  throw new Error('this test replaces system files, so it runs only in the lab guest');

const CONFIG = '/etc/ha.d/ldirectord.cf';
mkdirSync('/etc/ha.d', { recursive: true });
const config = (weight) =>
  `quiescent=yes\n${virtual('198.19.0.1:80', `real=127.0.0.1:80 gate ${weight}`, 'checktype=ping', 'persistent=60')}`;
writeFileSync(CONFIG, config(1));
fitToLab('keepalived');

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

t.test("Debian's keepalived.service", async (t) => {
  t.teardown(() => void (t.passing() || t.comment(log())));
  const VIP = '198.18.0.100';
  const conf = (weight) =>
    instance('web', 51, VIP, 'state MASTER', 'priority 255') +
    block(`virtual_server ${VIP} 80`, 'protocol TCP', block('real_server 198.18.0.2 80', `weight ${weight}`));
  const write = (text) => writeFileSync('/etc/keepalived/keepalived.conf', text);
  const ip = (line) => mustRun(['ip', ...line.split(' ')]);
  const inKernel = async () => [(await ip('address show eth0')).includes(` ${VIP}/`), await weight()];
  const unit = (name) => property(name, { of: 'keepalived' });
  const slowly = { everyMs: 500 };

  await mustRun(['modprobe', 'veth']);
  await ip('link add eth0 up type veth peer name switch');
  await ip('link set switch up');
  await ip('address add 198.18.0.1/24 dev eth0');
  rmSync('/usr/sbin/keepalived');
  symlinkSync(BALLAST[1], '/usr/sbin/keepalived');
  writeFileSync('/etc/default/keepalived', 'DAEMON_ARGS="--log-console"\n');
  write(conf(1));

  t.has(await systemctl('start', 'keepalived'), { status: 0 }, 'start returns on readiness');
  t.match(await unit('FragmentPath'), /^(\/usr)?\/lib\/systemd\//, "it is the package's unit");
  t.equal(await unit('Type'), 'notify');
  await eventually(t, 'the address and the table', inKernel, [true, '1'], slowly);
  const status = '1 of 1 service ready; master of 1 of 1 instance';
  await eventually(t, 'status', () => unit('StatusText'), status, slowly);
  const pid = await unit('MainPID');
  t.equal((await inside('cat', '/run/keepalived.pid')).stdout.trim(), pid, 'the pid file');

  write(conf(2));
  t.has(await systemctl('reload', 'keepalived'), { status: 0 });
  await eventually(t, 'reload', inKernel, [true, '2'], slowly);
  write(conf(2).split('real_server')[0]);
  await systemctl('reload', 'keepalived');
  const refused = `${status}; the last reload was refused`;
  await eventually(t, 'a file that is cut off is refused', () => unit('StatusText'), refused, slowly);
  t.strictSame([await unit('MainPID'), await inKernel()], [pid, [true, '2']], 'and changes nothing');

  t.has(await systemctl('stop', 'keepalived'), { status: 0 });
  t.strictSame([await unit('Result'), await inKernel()], ['success', [false, undefined]], 'stop cleans up');
});
