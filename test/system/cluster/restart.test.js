// `ballast ha restart` on real daemons, seen by a client.
import t from 'tap';
import { buildCluster, LDIRECTORD_CF, PATIENT_TIMES, VIP } from '#support/cluster.js';
import { BALLAST, mustRun } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';
import { watchForTwins } from './power-switch.js';
import {
  dummyOn,
  inNewDaemon,
  installation,
  keepUsing,
  lifetimeOn,
  TIMEOUT,
  tryRestart,
} from './restarting.js';

const HA_CF = `${PATIENT_TIMES}bcast eth0\n`;
const LONGER_THAN_DEADTIME = inNewDaemon('await new Promise((resolve) => setTimeout(resolve, 3500));');
const UPSETS = /^.*( stopped in | is dead|no quorum| ERROR |internal error).*/gm;

t.test('a pair with haresources', async (t) => {
  const cluster = await buildCluster(t, ['a', 'b']);
  const { nodes, holders } = cluster;
  const [a, b] = nodes;
  const { program, install } = installation(t);
  const files = {
    'ha.cf': `${HA_CF}node a b\nauto_failback on\n`,
    haresources: `b ldirectord::ldirectord.cf IPaddr2::${VIP}/24/eth0\n`,
    'ldirectord.cf': LDIRECTORD_CF,
  };
  const restart = (node, ...flags) => tryRestart(node, BALLAST, ...flags);
  cluster.write(files);
  for (const node of nodes) node.program = program;
  await cluster.start();
  await a.ballast('ha', 'takeover', '--wait');
  await eventually(t, 'a serves, although the group prefers b', cluster.serving, 'a');
  const twins = watchForTwins(t, nodes);

  await t.test('an upgrade loses no request and moves nothing', async (t) => {
    const failures = keepUsing(t, cluster.client);
    const from = nodes.map(({ daemon }) => daemon.output.length);
    install('1.1.0', LONGER_THAN_DEADTIME);
    for (const node of nodes) {
      await failures();
      t.has(await restart(node, ...TIMEOUT), {
        status: 0,
        output: 'restarted in place: from 1.0.0 to 1.1.0\n',
      });
    }
    await Promise.all(nodes.map((node) => node.settled('a', 'b')));
    t.strictSame(await failures(), []);
    t.strictSame(holders(), ['a']);
    t.ok(lifetimeOn(a) <= 2, 'the lease is as short as before');
    t.strictSame(
      nodes.flatMap(({ daemon }, at) => daemon.output.slice(from[at]).match(UPSETS) ?? []),
      [],
    );
  });

  await t.test('what would not start is refused beforehand', async (t) => {
    const from = a.daemon.output.length;
    const isRefused = async (cause) => t.match(await restart(a), { status: 2, stderr: cause }, String(cause));
    install('1.2.0', 'await import("./not-installed.js");');
    await isRefused(/not-installed\.js/);
    install('1.2.0');
    for (const [edit, cause] of [
      [{ 'ldirectord.cf': `${LDIRECTORD_CF}typo\n` }, /ldirectord\.cf:9/],
      [{ haresources: '' }, /no resource left/],
      [{ 'ha.cf': files['ha.cf'].replace('eth0', 'eth9') }, /none of the links/],
      [{ 'ha.cf': `udpport 695\n${files['ha.cf']}` }, /keeps no link on which this node hears b/],
      [{ authkeys: 'auth 1\n1 sha256 a-key-that-b-lacks\n' }, /would cut this node off from b/],
    ]) {
      a.write({ ...files, ...edit });
      await isRefused(cause);
    }
    a.write(files);
    t.notMatch(a.daemon.output.slice(from), 'asking the other nodes');
    t.equal(await cluster.serving(), 'a');
  });

  await t.test('a SIGHUP while the new daemon loads its code is a reload', async (t) => {
    const from = a.daemon.output.length;
    install('1.2.1', inNewDaemon('setImmediate(() => process.kill(process.pid, "SIGHUP"));'));
    t.has(await restart(a, ...TIMEOUT), { status: 0 });
    await a.daemon.printed(/SIGHUP/, { from });
    t.strictSame(holders(), ['a']);
  });

  await t.test('the peer takes over from a new daemon that is late', async (t) => {
    install('1.3.0', inNewDaemon('process.kill(process.pid, "SIGSTOP");'));
    const late = restart(a, '--timeout', '4s');
    await eventually(t, 'b has the address', holders, ['b']);
    t.match(await late, { status: 1, stderr: 'the other nodes take over' });
    const from = a.daemon.output.length;
    await a.daemon.frozen();
    a.daemon.signal('SIGCONT');
    await a.daemon.printed(/longer than the other nodes wait/, { from });
    await a.settled('a', 'b');
    await eventually(t, 'and serves', cluster.serving, 'b');
    t.strictSame(twins(), [], 'the address was never on both');
  });

  await t.test('the node that was late can serve again, and b still stops on a signal', async (t) => {
    t.equal(await b.daemon.stop(), 0);
    await eventually(t, 'a serves', cluster.serving, 'a');
  });
});

t.test('three nodes with commands', async (t) => {
  const cluster = await buildCluster(t, ['a', 'b', 'c']);
  const { nodes, holders } = cluster;
  const [a] = nodes;
  const { program, install } = installation(t);
  cluster.write({ 'ha.cf': `${HA_CF}node a b c\ncrm on\n`, 'ldirectord.cf': LDIRECTORD_CF });
  for (const node of nodes) node.program = program;
  await cluster.start();
  const { coordinator } = (await a.snapshot()).state;
  const owner = nodes.find(({ name }) => name === coordinator);
  await mustRun([...BALLAST, 'ha', 'attrd_updater', '-n', 'fit', '-U', '1'], {
    env: { BALLAST_STATE_DIR: owner.stateDir },
  });
  await a.ha(
    'property set stonith-enabled=false',
    'resource create helper ocf:heartbeat:Dummy --group web --disabled op monitor interval=1s',
    'resource create director ocf:heartbeat:ldirectord --group web',
    `resource create vip ocf:heartbeat:IPaddr2 ip=${VIP} cidr_netmask=24 --group web`,
    'constraint location web rule score=-INFINITY not_defined fit',
    'resource enable helper',
  );
  await eventually(
    t,
    'the coordinator serves, because of a transient attribute',
    cluster.serving,
    coordinator,
  );
  const failures = keepUsing(t, cluster.client);
  const from = nodes.map(({ daemon }) => daemon.output.length);

  install('1.1.0', LONGER_THAN_DEADTIME);
  const restarted = tryRestart(owner, BALLAST, ...TIMEOUT);
  await owner.daemon.printed(/restarting in place/);
  const other = nodes.find((node) => node !== owner);
  t.match(await other.ha('status'), `${owner.name} is restarting in place`);
  await other.ha('property set batch-limit=20');
  t.has(await restarted, { status: 0 }, 'the others have taken a change meanwhile');
  await waitFor('the change', async () => (await owner.snapshot()).config.properties.values['batch-limit']);
  await Promise.all(nodes.map((node) => node.settled('a', 'b', 'c')));
  t.strictSame(await failures(), []);
  t.notMatch(await other.ha('status'), 'restarting');
  t.strictSame([holders(), dummyOn(nodes, 'helper')], [[coordinator], [coordinator]]);
  t.strictSame(
    nodes.flatMap(({ daemon }, at) => daemon.output.slice(from[at]).match(UPSETS) ?? []),
    [],
  );
});
