// What is unmanaged stays through a stop, a crash and a start of the daemon. And haresources is edited.
import t from 'tap';
import { buildCluster, LDIRECTORD_CF, PATIENT_TIMES, VIP } from '#support/cluster.js';
import { BALLAST, run } from '#support/process.js';
import { eventually } from '#support/wait.js';
import { dummyOn, lifetimeOn } from './restarting.js';

const HA_CF = `${PATIENT_TIMES}bcast eth0\nnode a b\n`;
const MODES = [
  ['property set maintenance-mode=true', 'property set maintenance-mode=false', 'SIGTERM'],
  ['node maintenance a', 'node unmaintenance a', 'SIGTERM'],
  ['node maintenance a', 'node unmaintenance a', 'SIGKILL'],
  ['resource unmanage web', 'resource manage web', 'SIGKILL'],
  // The address and the director are managed, but the last member needs them.
  ['resource unmanage helper', 'resource manage helper', 'SIGTERM'],
];

t.test('a pair with commands', async (t) => {
  const cluster = await buildCluster(t, ['a', 'b']);
  const { nodes, holders } = cluster;
  const [a, b] = nodes;
  const settled = () => Promise.all(nodes.map((node) => node.settled('a', 'b')));
  const presenceOfA = async () => (await b.snapshot()).state.nodes[0].presence;
  cluster.write({ 'ha.cf': `${HA_CF}crm on\n`, 'ldirectord.cf': LDIRECTORD_CF });
  await cluster.start();
  await a.ha(
    'property set stonith-enabled=false',
    `resource create vip ocf:heartbeat:IPaddr2 ip=${VIP} cidr_netmask=24 --group web`,
    'resource create director ocf:heartbeat:ldirectord --group web',
    'resource create helper ocf:heartbeat:Dummy --group web',
  );
  await eventually(t, 'a serves', cluster.serving, 'a');
  // The helper starts last, and maintenance would keep it from starting.
  await settled();

  for (const [enter, leave, signal] of MODES) {
    await t.test(`${enter}, and ${signal}`, async (t) => {
      const from = b.daemon.output.length;
      await b.ha(enter);
      await eventually(t, 'the address has no lease', () => lifetimeOn(a), 'forever');
      await settled();
      await a.daemon.stop(signal);
      await eventually(t, 'b has seen a go', presenceOfA, 'offline');
      await b.settled('b');
      t.strictSame([holders(), dummyOn(nodes, 'helper')], [['a'], ['a']], 'all stays on a');

      await a.start();
      await settled();
      for (const id of ['vip', 'director', 'helper'])
        t.strictSame(await b.placesOf(id), ['a'], `${id} is found`);
      t.equal(lifetimeOn(a), 'forever');
      await b.ha(leave);
      await eventually(t, 'the address has its lease again', () => lifetimeOn(a) <= 2, true);
      await settled();
      t.notMatch(
        a.daemon.output + b.daemon.output.slice(from),
        / (started|stopped) in /,
        'nothing was touched',
      );
    });
  }

  await t.test(
    'an address that an operator deletes meanwhile stays deleted, and is recovered afterwards',
    async (t) => {
      await b.ha('property set maintenance-mode=true');
      await eventually(t, 'the address has no lease', () => lifetimeOn(a), 'forever');
      a.host.ip(`addr del ${VIP}/24 dev eth0`);
      await settled();
      t.strictSame(holders(), []);
      await b.ha('property set maintenance-mode=false');
      await eventually(t, 'one node has it', () => holders().length, 1);
    },
  );
});

t.test('a reload of haresources', async (t) => {
  const second = '198.18.0.101';
  const cluster = await buildCluster(t, ['a', 'b']);
  const [a, b] = cluster.nodes;
  cluster.write({ 'ha.cf': `${HA_CF}auto_failback off\n`, haresources: `b ${VIP}/24/eth0\n` });
  await cluster.start();
  await b.daemon.stop();
  await b.start();
  await a.settled('a', 'b');
  const from = a.daemon.output.length;

  a.write({ haresources: '# nothing\n' });
  const refused = await run([...BALLAST, 'reload', '--state-dir', a.stateDir]);
  t.match(refused, { status: 2, stderr: /haresources:1: .*no resource left/ }, 'an empty file is refused');

  cluster.write({ haresources: `b ${second}/24/eth0 ${VIP}/24/eth0\n` });
  for (const node of [a, b])
    t.equal(
      await node.ballast('reload'),
      `haresources: ${second} added to the group of ${VIP}\nreloaded: 1 change\n`,
    );
  await a.settled('a', 'b');
  t.strictSame([cluster.holders(), cluster.holders(second)], [['a'], ['a']], 'the group stays on a');
  t.notMatch(a.daemon.output.slice(from), / stopped in /, 'and its address is never stopped');
});
