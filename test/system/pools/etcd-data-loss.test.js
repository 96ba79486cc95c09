// A real etcd is started empty or restored from a snapshot, under pools, shared overrides and the tie-breaker.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { TieBreaker } from '#src/cluster/manager/tie-breaker.js';
import { systemClock } from '#src/linux/clock.js';
import { overrideKey } from '#src/model/override.js';
import { EtcdClient } from '#src/pools/etcd-client.js';
import { addRole, depool, followOverrides, logged, startEtcd } from '#support/etcd.js';
import { recordingLog } from '#support/log.js';
import { conftool, followPool, weightsOf } from '#support/pools.js';
import { temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const [A, B, C, D] = ['192.0.2.1', '192.0.2.2', '192.0.2.3', '192.0.2.4'];
const keyOf = (override) => `/ballast/overrides/${overrideKey(override)}`;

async function storedHosts({ v3 }) {
  const keys = await v3('get', '--prefix', '--keys-only', '/ballast/overrides/');
  return keys.match(/192\.0\.2\.\d(?=\/)/g) ?? [];
}

/** Other clients' writes take the revision past any that a director has seen. Resolves to it. */
async function raiseRevision(t, { endpoints }) {
  const client = new EtcdClient({ endpoints });
  t.teardown(() => client.close());
  let revision;
  for (let count = 0; count < 30; count++) revision = await client.write(new Map([['/other', 'x']]));
  return revision;
}

t.test('running directors keep their overrides, and put them back', async (t) => {
  const etcd = await startEtcd(t);
  const [one, other] = [followOverrides(t, etcd), followOverrides(t, etcd)];
  const first = depool(A);
  await one.store.update([first], []);
  const snapshot = await etcd.snapshot();
  await one.store.update([depool(B)], [overrideKey(first)]);
  await other.has('before', [B]);
  await one.has('before', [B]);

  for (const [what, how, cause] of [
    [
      'restored',
      { snapshot },
      /revision went back.*1 had to be put back, and removed 1 that had been lifted/,
    ],
    ['emptied', {}, /revision went back.*keeping 1 override, of which 1 had to be put back$/],
    ['restored as a new cluster', { snapshot, token: 'new' }, /a new cluster.*1 had to be put back/],
  ]) {
    for (const director of [one, other]) director.seen.length = director.log.lines.length = 0;
    await etcd.replace(how);
    const lines = await Promise.all([one, other].map(({ log }) => logged(log, /etcd has lost data/)));
    t.ok(
      lines.some((line) => cause.test(line)),
      `${what}: ${lines.join(' and ')}`,
    );
    t.strictSame(await storedHosts(etcd), [B]);
    t.strictSame(
      [...one.seen, ...other.seen].filter((hosts) => hosts.join() !== B),
      [],
      'never another list',
    );
  }
  await other.store.update([], [overrideKey(depool(B))]);
  await one.has('a command works afterwards', []);
});

t.test('a director that was down notices, even when the revision has caught up', async (t) => {
  for (const compacts of [false, true]) {
    const [etcd, stateDir] = [await startEtcd(t), temporaryFolder(t)];
    const before = followOverrides(t, etcd, { stateDir });
    await before.store.update([depool(A)], []);
    const snapshot = await etcd.snapshot();
    await before.store.update([depool(B)], []);
    before.stop();
    await etcd.replace({ snapshot });
    const revision = await raiseRevision(t, etcd);
    if (compacts) await etcd.v3('compact', String(revision));
    const after = followOverrides(t, etcd, { stateDir });
    await logged(after.log, /gone back to older data/);
    await after.has(compacts ? 'without history' : 'with history', [A, B]);
    t.strictSame(await storedHosts(etcd), [A, B]);
  }
});

t.test('directors that know different things agree, whichever returns first', async (t) => {
  for (const order of [
    ['stale', 'current'],
    ['current', 'stale'],
  ]) {
    const etcd = await startEtcd(t);
    const folders = { stale: temporaryFolder(t), current: temporaryFolder(t) };
    const start = (name) => followOverrides(t, etcd, { stateDir: folders[name] });
    const [stale, current] = [start('stale'), start('current')];
    await current.store.update([depool(A), depool(C)], []);
    await stale.has('both know', [A, C]);
    stale.stop();
    await current.store.update([depool(B)], [overrideKey(depool(A))]);
    current.stop();
    await etcd.replace();
    await raiseRevision(t, etcd);
    const directors = [];
    for (const name of order) {
      directors.push(start(name));
      await logged(directors.at(-1).log, /etcd has lost data/);
    }
    for (const director of directors) await director.has(`${order[0]} first`, [B, C]);
  }
});

t.test(
  'deleting keys is no loss of data, also while a director is down and history is compacted',
  async (t) => {
    const [etcd, stateDir] = [await startEtcd(t), temporaryFolder(t)];
    const before = followOverrides(t, etcd, { stateDir });
    await before.store.update([A, B, C].map(depool), []);
    await etcd.v3('del', keyOf(depool(A)));
    await before.has('one key', [B, C]);
    before.stop();
    await etcd.v3('del', keyOf(depool(B)));
    await etcd.v3('compact', String(await raiseRevision(t, etcd)));
    await etcd.members[0].process.stop('SIGKILL');
    etcd.members[0].start();
    const after = followOverrides(t, etcd, { stateDir });
    await after.has('after a restart of both', [C]);
    await etcd.v3('del', '--prefix', '/ballast/');
    await after.has('all keys', []);
    t.notMatch([...before.log.lines, ...after.log.lines].join(), /lost data/);
  },
);

t.test('users that may only read, or only use the folder', async (t) => {
  const etcd = await startEtcd(t);
  const reader = await addRole(etcd, 'reader', 'read /ballast/');
  const narrow = await addRole(etcd, 'narrow', 'readwrite /ballast/overrides/');
  const root = await addRole(etcd, 'root');
  await etcd.v3('auth', 'enable');
  const snapshot = await etcd.snapshot('--user=root:secret');
  const [readOnly, writer] = [reader, narrow].map((login) => followOverrides(t, etcd, login));
  await writer.store.update([depool(A)], []);
  await readOnly.has('both work', [A]);
  await t.rejects(readOnly.store.update([depool(B)], []), { name: 'Error', message: /permission denied/ });
  writer.stop();

  await etcd.replace({ snapshot, login: ['--user=root:secret'] });
  await logged(readOnly.log, /cannot be put back.*permission denied.*those in force stay/);
  t.strictSame(readOnly.seen.at(-1), [A]);
  await followOverrides(t, etcd, root).store.update([depool(A)], []);
  await logged(readOnly.log, /etcd has the overrides again/);
});

t.test('a pool does not go back with etcd', async (t) => {
  for (const scheme of ['etcd3', 'etcd+http']) {
    const [etcd, stateDir] = [await startEtcd(t), temporaryFolder(t)];
    const [member] = etcd.members;
    const isV3 = scheme === 'etcd3';
    const set = (host, value) =>
      isV3 ? etcd.v3('put', `/web/${host}`, value) : etcd.v2('set', `/web/${host}`, value);
    const remove = (host) => (isV3 ? etcd.v3('del', `/web/${host}`) : etcd.v2('rm', `/web/${host}`));
    // A snapshot has no v2 keys, so a copy of the data folder serves for both APIs.
    const copyData = async (from, to) => {
      await member.process.stop();
      rmSync(to, { recursive: true, force: true });
      cpSync(from, to, { recursive: true });
      member.start();
      await etcd.ready();
    };
    const follow = () => followPool(t, `${scheme}://${member.authority}/web/`, { stateDir });
    const backup = join(temporaryFolder(t), 'backup');
    for (const host of [A, B, C]) await set(host, conftool('yes'));
    await copyData(member.dataDir, backup);
    await set(A, conftool('no'));
    await remove(C);
    await set(D, conftool('yes'));
    const latest = { [A]: -10, [B]: 10, [D]: 10 };
    let pool = follow();
    await pool.becomes(`${scheme} before`, latest);

    await copyData(backup, member.dataDir);
    await pool.complains(/etcd has lost changes to 3 keys/);
    t.match(pool.log.lines.join('\n'), /etcd has lost data: its revision went back/);
    t.strictSame(pool.delivered.map(weightsOf), [latest]);
    await set(B, conftool('yes', 5));
    await pool.becomes('an edit of another key applies alone', { ...latest, [B]: 5 });

    await pool.sources.close();
    pool = follow();
    await pool.becomes('after a restart', { ...latest, [B]: 5 });
    await set(A, conftool('yes'));
    await remove(C);
    await set(D, conftool('inactive'));
    await pool.becomes('each key follows once it is written', { [A]: 10, [B]: 5 });
    await pool.recovers();

    await pool.sources.close();
    await etcd.replace();
    await set(A, conftool('no'));
    pool = follow();
    await pool.complains(/etcd has lost changes to 3 keys/);
    await set('empty', 'true');
    await remove(A);
    await pool.becomes('the empty mark gives up the missing keys', {});
  }
});

t.test('the tie-breaker does not change hands while its holder still counts it', async (t) => {
  const etcd = await startEtcd(t);
  const start = (node) => {
    const client = new EtcdClient({ endpoints: etcd.endpoints });
    const state = { log: recordingLog(), until: -Infinity, firstHeldAt: undefined, client };
    const onHeld = (until) => {
      state.until = until;
      if (until > 0) state.firstHeldAt ??= systemClock.now();
    };
    const tieBreaker = new TieBreaker({
      key: '/tie',
      node,
      etcd: client,
      clock: systemClock,
      log: state.log,
      onHeld,
    });
    t.teardown(() => tieBreaker.close());
    tieBreaker.seek(0);
    return state;
  };
  const holder = start('a');
  await logged(holder.log, /this node holds/);
  const rival = start('b');
  await logged(rival.log, /a holds/);
  holder.log.lines.length = 0;
  await etcd.replace();
  await logged(holder.log, /no longer has this node's lease/);
  const lostAt = systemClock.now();
  await waitFor('the holder to take it again', () => holder.until > lostAt + 5000);
  t.equal(rival.firstHeldAt, undefined, 'the holder keeps it through an emptied etcd');
  await logged(rival.log, /waiting for one lease/);
  rival.log.lines.length = 0;

  const renewed = holder.until;
  await waitFor('a renewal', () => holder.until > renewed);
  // The holder never reaches the new etcd.
  holder.client.close();
  await etcd.replace();
  await logged(rival.log, /no longer has this node's lease/);
  await eventually(t, 'the other takes it in the end', () => rival.firstHeldAt !== undefined, true);
  t.ok(rival.firstHeldAt >= holder.until, 'but only after the old lease');
});
