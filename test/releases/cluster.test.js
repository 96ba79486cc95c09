// A cluster node opens what a released one stored, and still shows all that it showed.
import { join } from 'node:path';
import { readFileSync } from 'node:fs';
import t from 'tap';
import { PROJECT, temporaryFolder } from '#support/process.js';
import { eventually } from '#support/wait.js';
import { libraryOf } from './program.js';
import { lastingPartOf, overridesIn, record, startDirectorNode, startNode } from './record/cluster.js';
import { releases, testSurface } from './releases.js';
import { changes } from './shape.js';

await t.test('what a node shows', async (t) => testSurface(t, await record(t, PROJECT)));

for (const release of releases()) {
  const before = release.json('state/resources.json');

  await t.test(`cluster/config.json of ${release.commit}`, async (t) => {
    const node = await startNode(t, PROJECT, { savedState: release.path('state/resources') });
    t.strictSame(changes(before, lastingPartOf(await node.settledSnapshot())), []);
    t.notMatch(node.daemon.output, /cannot read/);
  });

  await t.test(`a backup of ${release.commit}`, async (t) => {
    const { client, settledSnapshot } = await startNode(t, PROJECT);
    const [backup, folder] = [release.path('state/backup.json'), temporaryFolder(t)];
    await settledSnapshot();
    await client.command(`ha config restore ${backup} --force`);
    t.strictSame(changes(before.config, (await settledSnapshot()).config), []);
    await client.command(`ha config restore ${backup} --local --config-dir ${folder}`);
    t.match(readFileSync(join(folder, 'ha.cf'), 'utf8'), /^node a$/m);
    t.match(readFileSync(join(folder, 'authkeys'), 'utf8'), /^1 sha256 /m);
  });

  await t.test(`cluster/overrides.json of ${release.commit}`, async (t) => {
    const { stateDir } = await startDirectorNode(t, PROJECT, release.path('state/shared-overrides'));
    const ballast = (await libraryOf(PROJECT)).connect({ stateDir });
    t.teardown(() => ballast.close());
    const overrides = release.json('state/shared-overrides.json');
    await eventually(
      t,
      'the overrides hold',
      async () => changes(overrides, overridesIn(await ballast.status())),
      [],
    );
  });

  await t.test(`heartbeat.json of ${release.commit}`, async (t) => {
    const savedState = release.path('state/joined');
    const { client } = await startNode(t, PROJECT, { savedState, haCf: 'autojoin any\n' });
    t.equal(await client.command('ha cl_status listnodes'), 'a\nb\n', 'a node that had joined is remembered');
  });
}
