// The steps of docs/from-pacemaker.md on real daemons, beginning with what a stopped Pacemaker leaves behind.
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { buildCluster, PATIENT_TIMES, VIP } from '#support/cluster.js';
import { mustPcs, writeEmptyCib } from '#support/pcs.js';
import { BALLAST, mustRun, run, temporaryFolder } from '#support/process.js';
import { realPcs } from './oracle.js';

t.test('running resources are taken over where they are', async (t) => {
  const folder = temporaryFolder(t);
  const old = writeEmptyCib(join(folder, 'old.xml'), ['a', 'b']);
  const { statuses, output } = await realPcs(old, [
    `resource create vip IPaddr2 ip=${VIP} cidr_netmask=24 --group service`,
    'resource create app ocf:heartbeat:Dummy --group service',
    'resource defaults update resource-stickiness=100',
    'property set stonith-enabled=false maintenance-mode=true',
  ]);
  t.notOk(statuses.some(Boolean), 'pcs builds the old configuration', { output });

  const cluster = await buildCluster(t, ['a', 'b']);
  const [a, b] = cluster.nodes;
  const setup = [
    'cluster',
    'setup',
    'web',
    'a',
    `addr=${a.address}`,
    'b',
    `addr=${b.address}`,
    '--config-dir',
    folder,
  ];
  await a.host.start([...BALLAST, 'ha', ...setup]).exited;
  const [haCf, authkeys] = ['ha.cf', 'authkeys'].map((name) => readFileSync(join(folder, name), 'utf8'));
  t.match(haCf, `ucast eth0 ${b.address}`);
  cluster.write({ 'ha.cf': haCf.replace(/keepalive.*/s, PATIENT_TIMES), authkeys });
  b.host.ip(`addr add ${VIP}/24 dev eth0`);
  const marker = join(b.folder, 'Dummy-app.state');
  writeFileSync(marker, '');
  const { mtimeMs } = statSync(marker);

  await cluster.start();
  await a.ha(`cluster cib-push ${old} --config --wait=60`);
  t.match(await a.ha('status'), /vip .*Started b \(unmanaged\).*app .*Started b \(unmanaged\)/s);
  await a.ha('property unset maintenance-mode');
  await a.settled('a', 'b');
  t.same([cluster.holders(), statSync(marker).mtimeMs], [['b'], mtimeMs], 'nothing was moved or restarted');

  t.equal(
    await b.ballast('ha', 'resource', 'move', 'service'),
    "Resource 'service' is running on node 'a'\n",
  );
  t.same([cluster.holders(), existsSync(marker)], [['a'], false]);

  const current = join(folder, 'new.xml');
  await a.ha(`cluster cib ${current}`);
  t.match(await run(['crm_verify', '-V', '-x', current]), { status: 0, output: /^$/ });
  t.match(
    await mustRun(['crm_simulate', '-x', current, '-R']),
    /vip.*Started a\n(?!.*(Start|Stop|Restart|Move) )/s,
    'Pacemaker would leave it so',
  );
  t.match(await mustPcs(current, 'constraint location'), /^Location Constraints:\n$/);
  await a.ha('resource delete service');
  t.same(cluster.holders(), []);
});
