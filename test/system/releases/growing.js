// A third node is added while a pair is half upgraded. The release has saved no list of voters, and knows of none.
import { buildCluster, PATIENT_TIMES, VIP } from '#support/cluster.js';
import { BALLAST } from '#support/process.js';
import { eventually } from '#support/wait.js';
import { watchForTwins } from '../cluster/power-switch.js';

export async function growDuringUpgrade(t, released) {
  const { nodes, holders } = await buildCluster(t, ['a', 'b', 'c']);
  const [a, b, c] = nodes;
  const list = (node, names) =>
    node.write({ 'ha.cf': `${PATIENT_TIMES}crm on\nbcast eth0\nnode ${names}\n` });
  const notices = async (node) => (await node.snapshot()).notices.join('\n');
  for (const node of [a, b]) list(Object.assign(node, { program: released }), 'a b');
  await Promise.all([a.start(), b.start()]);
  await a.settled('a', 'b');
  await a.ha(
    'property set stonith-enabled=false',
    'resource defaults update resource-stickiness=100',
    `resource create vip IPaddr2 ip=${VIP} cidr_netmask=24`,
  );
  await eventually(t, 'a serves', holders, ['a']);
  const twins = watchForTwins(t, nodes);

  await b.daemon.stop();
  list(Object.assign(b, { program: BALLAST }), 'a b c');
  await b.start();
  await b.settled('a', 'b');
  t.match(await notices(b), /c has not joined the cluster.*not in ha.cf on a/);
  await a.daemon.stop();
  await eventually(t, 'b does not wait for c', holders, ['b']);

  list(a, 'a b c');
  list(c, 'a b c');
  await a.start();
  await c.start();
  await Promise.all(nodes.map((node) => node.settled('a', 'b', 'c')));
  await b.ha('resource move vip c');
  await eventually(t, 'the new node can serve', holders, ['c']);
  t.strictSame(twins(), []);
}
