// What the tests of a cluster's stored state share.
import { join } from 'node:path';
import { buildCluster, PATIENT_TIMES, VIP } from './cluster.js';
import { eventually, waitFor } from './wait.js';

export const configPathOf = ({ stateDir }) => join(stateDir, 'cluster/config.json');
export const nameOn = async (node) => (await node.snapshot()).config.properties.values['cluster-name'];

/** Nodes without fencing, whose resource `vip` runs on `owner`. `prepare` may change the nodes before they start. */
export async function startServing(t, names, owner, { prepare = () => {} } = {}) {
  const cluster = await buildCluster(t, names);
  cluster.write({ 'ha.cf': `${PATIENT_TIMES}node ${names.join(' ')}\nbcast eth0\ncrm on\n` });
  prepare(cluster.nodes);
  await cluster.start();
  await cluster.nodes[0].ha(
    'property set stonith-enabled=false',
    `resource create vip ocf:heartbeat:IPaddr2 ip=${VIP} cidr_netmask=24 --disabled`,
    `constraint location vip prefers ${owner}=100`,
    'resource enable vip',
  );
  await eventually(t, `${owner} has the address`, cluster.holders, [owner]);
  return cluster;
}

/** Waits until `ballast ha status` prints something that matches, and gives the match. */
export function statusSays(node, pattern) {
  return waitFor(`status on ${node.name} to say ${pattern}`, async () =>
    pattern.exec(await node.ha('status')),
  );
}

/** Starts a node of a pair while it is cut off, and gives it quorum as an operator would. */
export async function startAlone(node, partner) {
  node.link.cut();
  await node.start();
  await waitFor('the confirmation', () =>
    node.ha(`stonith confirm ${partner.name} --force`).then(() => true),
  );
}
