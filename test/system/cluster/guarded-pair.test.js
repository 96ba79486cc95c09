// Two nodes that never both serve: by fencing, or by a lease in etcd.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { buildCluster, LDIRECTORD_CF, PATIENT_TIMES, VIP, WEB } from '#support/cluster.js';
import { temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';
import { PASSWORD, powerSwitch, watchForTwins } from './power-switch.js';

const HA_CF = `${PATIENT_TIMES}node a b\nbcast eth1\nauto_failback off\n`;
const haresources = (node) => `${node} IPaddr2::${VIP}/24/eth0 ldirectord\n`;

t.test('the node that serves wins the fence race, and the loser does not fence back', async (t) => {
  const power = powerSwitch(t);
  const { nodes, write, start, holders } = await buildCluster(t, ['a', 'b'], {
    crossover: true,
  });
  const [a, b] = nodes;
  power.wire(nodes);
  write({ 'ha.cf': `${HA_CF.replace('initdead 120', 'initdead 4')}crm on\n` });
  for (const node of nodes) node.writeSettings('[cluster]\nfence-delay = 60s\n');
  await start();
  await a.ha(
    `stonith create power fence_test pcmk_host_list=a,b password=${PASSWORD}`,
    `resource create vip IPaddr2 ip=${VIP} cidr_netmask=24`,
    'constraint location vip prefers b',
  );
  await a.settled('a', 'b');
  b.secondLink.cut();
  await a.daemon.exited;
  t.strictSame([power.history(), holders()], [['reboot a by b'], ['b']]);

  await a.start();
  await a.daemon.printed(/node b is dead/);
  await a.daemon.printed(/no quorum: wait-for-all/);
  await a.ha('resource cleanup');
  t.strictSame([power.history().length, holders()], [1, ['b']]);
  t.notMatch(a.daemon.output, /fencing b/);

  await b.daemon.stop('SIGKILL');
  await a.ha('stonith confirm b --force');
  await eventually(t, "on the operator's word, a serves alone", holders, ['a']);
});

for (const directive of ['stonith_host', 'stonith']) {
  t.test(`a ${directive} line of ha.cf fences before a takeover`, async (t) => {
    const { nodes, write, start, holders } = await buildCluster(t, ['a', 'b'], { crossover: true });
    const [a, b] = nodes;
    // The null plug-in of cluster-glue touches nothing.
    const file = join(temporaryFolder(t), 'null.cf');
    writeFileSync(file, 'a b\n');
    write({
      'ha.cf': `${HA_CF}${directive} ${directive === 'stonith' ? `null ${file}` : '* null a b'}\n`,
      haresources: haresources('a'),
      'ldirectord.cf': LDIRECTORD_CF,
    });
    b.writeSettings('[cluster]\nfence-delay = 100ms\n');
    await start();
    await a.daemon.stop('SIGKILL');
    await eventually(t, 'b takes over', holders, ['b']);
    await b.daemon.printed(/reboot of a by b succeeded through ha.cf-stonith-1[^]*IPaddr_\S+ started/);
  });
}

t.test('a lease in etcd breaks the tie', async (t) => {
  const { nodes, web, write, start, holders, serving } = await buildCluster(t, ['a', 'b'], {
    crossover: true,
  });
  const [a, b] = nodes;
  const url = `http://${WEB}:2379`;
  const etcd = web.start([
    'etcd',
    `--data-dir=${join(temporaryFolder(t), 'etcd')}`,
    `--listen-client-urls=${url}`,
    `--advertise-client-urls=${url}`,
  ]);
  await etcd.printed(/serving (insecure client requests|client traffic)/);
  write({ 'ha.cf': HA_CF, haresources: haresources('b'), 'ldirectord.cf': LDIRECTORD_CF });
  for (const node of nodes)
    node.writeSettings(`[etcd]\nendpoints = ${url}\n[cluster]\ntie-breaker = /pairs/web\n`);
  await start();
  const twins = watchForTwins(t, nodes);

  b.secondLink.cut();
  await a.daemon.printed(/no quorum: this node is alone and does not hold the tie-breaker/);
  await eventually(t, 'with only the heartbeat cut, the node that serves carries on', serving, 'b');

  b.link.cut();
  await eventually(t, 'once it reaches nothing, the other takes over', serving, 'a');
  t.strictSame(holders(), ['a']);

  b.link.mend();
  b.secondLink.mend();
  await b.settled('a', 'b');
  const keys = () =>
    web.mustRun(['etcdctl', `--endpoints=${url}`, 'get', '--prefix', '/pairs'], {
      env: { PATH: process.env.PATH, ETCDCTL_API: '3' },
    });
  await waitFor('the lease to be given back', async () => (await keys()) === '');
  await etcd.stop('SIGKILL');
  await a.ballast('ha', 'standby', '--wait');
  await eventually(t, 'a whole pair does not need etcd', serving, 'b');
  t.strictSame(twins(), [], 'the address was never on both');
});
