// A released director and today's share their overrides, also through a restore of etcd.
import { join } from 'node:path';
import t from 'tap';
import { overrideKey } from '#src/model/override.js';
import { depool, followOverrides, logged, startEtcd } from '#support/etcd.js';
import { buildCommit } from '../../releases/build.js';
import { releases } from '../../releases/releases.js';

const [A, B, C] = ['192.0.2.1', '192.0.2.2', '192.0.2.3'];

for (const { commit } of releases()) {
  await t.test(`beside ${commit}`, async (t) => {
    const released = await import(join(await buildCommit(commit), 'dist/pools/etcd-overrides.js'));
    const etcd = await startEtcd(t);
    const [old, current] = [
      followOverrides(t, etcd, { openStore: released.etcdOverrideStore }),
      followOverrides(t, etcd),
    ];
    await current.store.update([depool(A), depool(B)], []);
    await old.has('the release follows', [A, B]);
    t.strictSame(old.log.lines, [], 'and finds nothing unreadable');
    const snapshot = await etcd.snapshot();
    await old.store.update([depool(C)], [overrideKey(depool(A))]);
    await current.has('and is followed', [B, C]);
    t.strictSame(current.log.lines, []);

    await etcd.replace({ snapshot });
    await logged(current.log, /1 had to be put back, and removed 1 that had been lifted/);
    await old.store.update([], [overrideKey(depool(B))]);
    for (const director of [old, current])
      await director.has("the release's own changes survive a restore", [C]);
  });
}
