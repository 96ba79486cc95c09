// Configurations that once hung a daemon, or gave an address two owners, on running clusters.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { connectManager } from '#src/cli/ha/connect-manager.js';
import { packBackup } from '#src/cluster/configuration/backup.js';
import { buildCluster, PATIENT_TIMES, VIP } from '#support/cluster.js';
import { statusSays } from '#support/stored-state.js';
import { eventually } from '#support/wait.js';

const { nodes, write, start, holders } = await buildCluster(t, ['a', 'b', 'c']);
const [a, b, c] = nodes;
write({ 'ha.cf': `${PATIENT_TIMES}node a b c\nbcast eth0\ncrm on\n` });
await start();
await a.ha('property set stonith-enabled=false', `resource create vip IPaddr2 ip=${VIP} cidr_netmask=24`);

await t.test('a set of 28 with a negative score is placed, and no node misses another', async (t) => {
  const ids = [...Array(28).keys()].map((at) => `r${at}`);
  await a.ha(...ids.map((id, at) => `resource create ${id} IPaddr2 ip=198.18.0.${110 + at} cidr_netmask=24`));
  await a.ha(`constraint colocation set ${ids.join(' ')} setoptions score=-10`);
  await a.settled('a', 'b', 'c');
  t.strictSame(
    await Promise.all(ids.map(async (id) => (await a.placesOf(id)).length)),
    ids.map(() => 1),
  );
  for (const node of nodes) t.notMatch(node.daemon.output, /is dead/);
});

await t.test(
  'a second owner is refused by the commands and by the API, but a backup of one runs',
  async (t) => {
    for (const line of ['resource clone vip', `resource create twin IPaddr2 ip=${VIP}`])
      t.match(await a.tryHa(line), { status: 1, stderr: /BGP with ECMP/ });

    const manager = await connectManager({ stateDir: b.stateDir });
    t.teardown(() => manager.close());
    const { config, version } = await manager.snapshot();
    const [child] = config.resources;
    const clone = { kind: 'clone', id: 'vip-clone', child, parameters: { values: {} }, meta: { values: {} } };
    const cloned = { ...config, resources: [clone], colocations: [] };
    await t.rejects(manager.replaceConfig(cloned, version), {
      code: 'INVALID_ARGUMENT',
      message: /BGP with ECMP/,
    });
    t.equal(holders().length, 1);

    const backup = join(a.folder, 'backup');
    writeFileSync(backup, packBackup(cloned, version, new Map()));
    await a.ha(`config restore ${backup}`);
    await eventually(t, 'it runs as it did', holders, ['a', 'b', 'c']);
    t.match(await a.ha('status'), /Notices:\n.*vip-clone puts/);
    await a.ha('constraint location vip-clone prefers b', 'resource unclone vip');
    await eventually(t, 'and can be mended', () => holders().length, 1);
    t.notMatch(await a.ha('status'), 'BGP');
  },
);

await t.test('nobody waits for a watchdog that ha.cf does not name', async (t) => {
  await a.ha(
    'property set stonith-enabled=true stonith-watchdog-timeout=5s',
    'constraint location vip avoids a c',
  );
  await eventually(t, 'b has the address', holders, ['b']);
  // A change is committed by two nodes, so the third may not have it yet.
  t.ok(await statusSays(c, /watchdog fencing has no effect on b/));
  await a.ha('constraint remove location-vip-a--INFINITY', 'constraint location vip prefers b=100 --force');
  await b.daemon.stop('SIGKILL');
  const offered = async () =>
    /the ha.cf of b names no watchdog.*stonith confirm b/.test(await c.ha('status'));
  await eventually(t, 'status offers the way out', offered, true);
  await c.ha('stonith confirm b --force');
  await eventually(t, 'a takes over', holders, ['a']);
});
