// Ballast in ldirectord's place: under Debian's cluster agent and init script, and taking over from it.
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { buildLab, VIP } from '#support/lab.js';
import { virtual } from '#support/ldirectord-cf.js';
import { BALLAST_LDIRECTORD, killDaemonsOf } from '#support/ldirectord.js';
import { BALLAST } from '#support/process.js';
import { ask, openClient } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

// These files are in the guest, whose writes are discarded.
const [AGENT, CONFIG] = ['/usr/lib/ocf/resource.d/heartbeat/ldirectord', '/etc/ha.d/ldirectord.cf'];
const OCF = { success: 0, notRunning: 7 };
const { client, director, servers, ipvsadm, table } = await buildLab(t, { servers: 2 });
const [a, b] = servers;
const reals = servers.map(({ address }) => `real=${address}:80 masq`);
const config = `checkinterval=1\nquiescent=yes\n${virtual(`${VIP.nat}:80`, reals, 'request="/health"', 'scheduler=rr')}`;
const tableWith = (...weights) => [
  `-A -t ${VIP.nat}:80 -s rr`,
  ...servers.map(({ address }, index) => `-a -t ${VIP.nat}:80 -r ${address}:80 -m -w ${weights[index]}`),
];
const pidOf = (name) => Number(readFileSync(`/run/ldirectord.${name}.pid`, 'utf8'));
mkdirSync('/etc/ha.d', { recursive: true });
t.afterEach(() => (killDaemonsOf('/run'), ipvsadm('-C')));

t.test('ocf:heartbeat:ldirectord', async (t) => {
  writeFileSync(CONFIG, config);
  // As Pacemaker runs it: with no USER or HOME.
  const env = { PATH: process.env.PATH, OCF_ROOT: '/usr/lib/ocf', OCF_RESKEY_ldirectord: BALLAST_LDIRECTORD };
  const agent = async (action) => (await director.run([AGENT, action], { env })).status;
  t.equal(await agent('start'), OCF.success);
  await eventually(t, 'the table is filled', table, tableWith(1, 1));
  const found = await director.mustRun(['pgrep', '-f', `${BALLAST_LDIRECTORD} ${CONFIG} start`]);
  t.ok(
    found.split('\n').includes(String(pidOf('ldirectord.cf'))),
    "the agent's last resort finds the daemon",
  );
  t.match(await director.mustRun([...BALLAST, 'status']), a.address, '`ballast status` needs no option');
  writeFileSync(CONFIG, `${config}typo\n`);
  t.equal(await agent('monitor'), OCF.success, 'a typo does not fail the resource');
  t.strictSame(
    [await agent('stop'), await table()],
    [OCF.success, []],
    'the table is empty when stop returns',
  );

  writeFileSync(CONFIG, config);
  writeFileSync('/run/ldirectord.ldirectord.cf.pid', '1\n');
  t.equal(await agent('monitor'), OCF.notRunning, 'a stale pid file');
  const tester = [
    'ocf-tester',
    '-n',
    'lvs',
    '-o',
    `ldirectord=${BALLAST_LDIRECTORD}`,
    '-o',
    `configfile=${CONFIG}`,
    AGENT,
  ];
  t.match(await director.run(tester, { timeout: 600_000 }), { status: 0, output: /passed all tests/ });
});

t.test('takes over from a running ldirectord, and no request fails', async (t) => {
  writeFileSync('/etc/ldirectord.cf', `cleanstop=no\n${config}`);
  const service = (verb) => director.mustRun(['/etc/init.d/ldirectord', verb]);
  await service('start');
  await eventually(t, 'ldirectord fills the table', table, tableWith(1, 1));
  const oldPid = pidOf('ldirectord.cf');

  const web = { address: VIP.nat, port: 80 };
  const held = openClient(client, web);
  t.teardown(held.close);
  const [answers, heldAnswers] = [[], [await held.ask()]];
  let asking = true;
  t.teardown(() => void (asking = false));
  const traffic = (async () => {
    for (let made = 0; asking && made < 20_000; made++) {
      answers.push(await ask(client, web).catch(String));
      heldAnswers.push(await held.ask().catch(String));
      await sleep(25);
    }
  })();

  rmSync('/usr/sbin/ldirectord');
  symlinkSync(BALLAST_LDIRECTORD, '/usr/sbin/ldirectord');
  await service('restart');
  const during = answers.length;
  t.not(pidOf('ldirectord.cf'), oldPid);
  t.match(
    readFileSync(`/proc/${pidOf('ldirectord.cf')}/maps`, 'utf8'),
    process.execPath,
    'the daemon is Ballast',
  );
  await waitFor('more requests', () => answers.length >= during + 20);
  asking = false;
  await traffic;
  t.ok(during > 3, `${during} connections were made during the change`);
  t.strictSame([...new Set(answers)].sort(), ['a', 'b'], 'every new connection was served');
  t.strictSame([...new Set(heldAnswers)], [heldAnswers[0]], 'the open one stayed on its server');
  const log = () =>
    readFileSync('/var/log/ldirectord.log', 'utf8')
      .split('\n')
      .filter((line) => line.includes(`|${pidOf('ldirectord.cf')}]`));
  t.strictSame(
    log().filter((line) => / (?:virtual|real) server/.test(line)),
    [],
    'nothing was written to the table',
  );

  b.stop();
  await eventually(t, 'and Ballast is in charge', table, tableWith(1, 0));
});
