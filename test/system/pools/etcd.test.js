// Pools, overrides and leases in a real etcd, through both of its APIs.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import t from 'tap';
import { parseSettings } from '#src/config/settings/settings.js';
import { systemClock } from '#src/linux/clock.js';
import { overrideKey } from '#src/model/override.js';
import { EtcdClient } from '#src/pools/etcd-client.js';
import { etcdOverrideStore } from '#src/pools/etcd-overrides.js';
import { makeAuthority } from '#support/certificates.js';
import { startEtcd } from '#support/etcd.js';
import { recordingLog } from '#support/log.js';
import { conftool, followPool } from '#support/pools.js';
import { temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const [A, B, C] = ['192.0.2.1', '192.0.2.2', '192.0.2.3'];
const FOLDER = '/conftool/v1/pools/east/web/http/';
const warnings = [];
process.on('warning', ({ message }) => warnings.push(message));

function settings(lines) {
  const { value, diagnostics } = parseSettings(`[etcd]\n${lines.join('\n')}\n`, 'ballast.conf');
  if (!value) throw new Error(diagnostics[0].message);
  return value.etcd;
}

/** Writes to both of etcd's key spaces. Without a value, it deletes. */
const editor =
  ({ v2, v3 }, ...flags) =>
  (key, value) =>
    Promise.all([
      v2(
        ...flags.map((login) => `--username=${login}`),
        ...(value ? ['set', FOLDER + key, value] : ['rm', FOLDER + key]),
      ),
      v3(
        ...flags.map((login) => `--user=${login}`),
        ...(value ? ['put', FOLDER + key, value] : ['del', FOLDER + key]),
      ),
    ]);

/** The same pool by way of several URLs. */
function followAll(t, urls, options) {
  const pools = urls.map((url) => followPool(t, url, options));
  const each =
    (method) =>
    (...args) =>
      Promise.all(pools.map((pool) => pool[method](...args)));
  return { pools, becomes: each('becomes'), complains: each('complains'), recovers: each('recovers') };
}

t.test('both APIs follow edits, bad values, a restart, and an emptied folder', async (t) => {
  const etcd = await startEtcd(t);
  const [member] = etcd.members;
  const set = editor(etcd);
  const all = followAll(
    t,
    ['etcd+http', 'etcd3'].map((scheme) => `${scheme}://${member.authority}${FOLDER}`),
  );
  await all.complains(/lists no server/);
  await set(A, conftool('yes', 1));
  await set(B, conftool('no', 2));
  await set(`deeper/${C}`, conftool('yes'));
  await all.becomes('a folder that appears later', { [A]: 1, [B]: -2 });
  await set(A, '{"pooled": ');
  await all.complains(/key "192.0.2.1": its value is not JSON.*keeping 192.0.2.1 as before/);
  await set(B, conftool('inactive'));
  await all.becomes('an inactive server is not in the pool', { [A]: 1 });

  await member.process.stop('SIGKILL');
  await all.complains(/ECONNREFUSED/);
  member.start();
  await etcd.ready();
  await set(C, conftool('yes', 3));
  await set(A);
  await set(B);
  await all.becomes('after a restart', { [C]: 3 });
  await set(C);
  await all.complains(/lists no server/);
  await all.becomes('an empty folder changes nothing', { [C]: 3 });
  await set('empty', 'true');
  await all.becomes('unless it says so', {});

  await followPool(t, `etcd://${member.authority}${FOLDER}`).complains(/write etcd\+http:/);
});

t.test('the watch reports a change, and a compaction of its history', async (t) => {
  const { endpoints, v3 } = await startEtcd(t);
  const client = new EtcdClient({ endpoints });
  t.teardown(() => client.close());
  const never = new AbortController().signal;
  const { revision } = await client.list('/a/');
  let changed = false;
  const watching = client.changed('/a/', revision, never).then(() => (changed = true));
  await v3('put', '/a0', 'beside the folder');
  await v3('put', '/b', 'elsewhere');
  t.notOk(changed);
  await v3('put', '/a/key', 'value');
  t.ok(await watching);
  await v3('compact', String(revision + 3));
  await t.resolves(client.changed('/c/', revision, never));
});

t.test('several endpoints outlast a dead member and a frozen one', async (t) => {
  const etcd = await startEtcd(t, { size: 3 });
  const [first, second] = etcd.members;
  const hosts = etcd.members.map(({ authority }) => authority).join(',');
  const set = (value) => waitFor('a write', () => editor(etcd)(A, value));
  await set(conftool('yes', 1));
  const all = followAll(t, [`etcd+http://${hosts}${FOLDER}`, `etcd3://${hosts}${FOLDER}`]);
  await all.becomes('at the start', { [A]: 1 });
  await first.process.stop('SIGKILL');
  await set(conftool('yes', 2));
  await all.becomes('without the first', { [A]: 2 });
  first.start();
  await etcd.ready();
  second.process.signal('SIGSTOP');
  second.process.running = false;
  await set(conftool('yes', 3));
  await all.becomes('while the second is silent', { [A]: 3 });
});

t.test('TLS with client certificates', async (t) => {
  const [authority, stranger] = [await makeAuthority(t), await makeAuthority(t)];
  const etcd = await startEtcd(t, { tls: await authority.issue('etcd') });
  const { cert, key } = await authority.issue('director');
  await editor(etcd)(A, conftool('yes'));
  const follow = (...lines) =>
    followAll(t, [`etcd://${FOLDER}`, `etcd3://${FOLDER}`], {
      etcd: settings([`endpoints = ${etcd.members[0].authority}`, ...lines]),
    });
  const own = [`cert-file = ${cert}`, `key-file = ${key}`];
  const trusted = follow(`ca-file = ${authority.ca}`, ...own);
  await trusted.becomes('with both', { [A]: 10 });
  await editor(etcd)(A, conftool('no'));
  await trusted.becomes('an edit', { [A]: -10 });
  const [wrongAuthority, nameless] = [
    follow(`ca-file = ${stranger.ca}`, ...own),
    follow(`ca-file = ${authority.ca}`),
  ];
  await wrongAuthority.complains(/certificate/);
  await nameless.complains(/^https:/);
  t.strictSame(
    [...wrongAuthority.pools, ...nameless.pools].flatMap(({ delivered }) => delivered),
    [],
  );
  t.strictSame(warnings, []);
});

t.test('a certificate for another address is refused', async (t) => {
  const { ca, cert, key } = await (await makeAuthority(t)).issue('etcd', '192.0.2.7');
  const impostor = createServer({ cert: readFileSync(cert), key: readFileSync(key) }).listen(0, '127.0.0.1');
  await once(impostor, 'listening');
  t.teardown(() => impostor.close());
  const etcd = settings([`endpoints = 127.0.0.1:${impostor.address().port}`, `ca-file = ${ca}`]);
  await followAll(t, [`etcd://${FOLDER}`, `etcd3://${FOLDER}`], { etcd }).complains(/does not match/);
});

t.test("PyBal's etcd:// takes any certificate, unless it would send a password", async (t) => {
  const { cert, key, ca } = await (await makeAuthority(t)).issue('etcd');
  const etcd = await startEtcd(t, { tls: { cert, key, ca, anyClient: true } });
  const { authority } = etcd.members[0];
  await editor(etcd)(A, conftool('yes'));
  await followPool(t, `etcd://${authority}${FOLDER}`).becomes('unverified', { [A]: 10 });
  await followPool(t, `etcd://me:secret@${authority}${FOLDER}`).complains(/certificate/);
  await followPool(t, `etcd3+https://${authority}${FOLDER}`).complains(/certificate/);
});

t.test('users and passwords', async (t) => {
  const etcd = await startEtcd(t);
  const { v2, v3, members } = etcd;
  const [member] = members;
  await editor(etcd)(A, conftool('yes', 1));
  for (const command of ['user add root:top', 'user add lb:hunter2', 'role add lb']) {
    await Promise.all([v2, v3].map((etcdctl) => etcdctl(...command.split(' '))));
  }
  for (const command of [
    'user grant-role root root',
    'user grant-role lb lb',
    `role grant-permission lb --prefix read ${FOLDER}`,
    'auth enable',
  ]) {
    await v3(...command.split(' '));
  }
  for (const command of [
    'user grant lb --roles=lb',
    `role grant lb --read --path=${FOLDER.slice(0, -1)}*`,
    'auth enable',
    '--username=root:top role remove guest',
  ]) {
    await v2(...command.split(' '));
  }
  const urls = (authority) => [`etcd+http://${authority}${FOLDER}`, `etcd3://${authority}${FOLDER}`];
  const passwordFile = join(temporaryFolder(t), 'password');
  writeFileSync(passwordFile, 'hunter1\n');
  const byUrl = followAll(t, urls(`lb:hunter2@${member.authority}`));
  const byFile = followAll(t, urls(''), {
    etcd: settings([`endpoints = ${member.url}`, 'user = lb', `password-file = ${passwordFile}`]),
  });
  await byUrl.becomes('a login in the URL', { [A]: 1 });
  await followAll(t, urls(member.authority)).complains(
    /wants a user and password|requires user authentication/,
  );
  await byFile.complains(/authentication/);
  writeFileSync(passwordFile, 'hunter2\n');
  await byFile.becomes('a corrected password file', { [A]: 1 });

  await member.process.stop();
  member.start();
  await waitFor('a write', () => editor(etcd, 'root:top')(A, conftool('yes', 2)));
  await byUrl.becomes('a restart makes it log in again', { [A]: 2 });
  t.notMatch([...byUrl.pools, ...byFile.pools].flatMap(({ log }) => log.lines).join(), /hunter/);
});

t.test('overrides are shared, and stay while etcd is away', async (t) => {
  const etcd = await startEtcd(t);
  const [one, other] = [0, 1].map(() => {
    const log = recordingLog();
    const store = etcdOverrideStore(settings([`endpoints = ${etcd.endpoints}`]), { clock: systemClock, log });
    const director = { store, log, overrides: undefined };
    const watch = store.watch((overrides) => (director.overrides = overrides));
    t.teardown(() => watch.stop());
    return director;
  });
  const orders = Array.from({ length: 200 }, (_, port) => ({
    ...{ service: 'tcp:192.0.2.9:80', host: A, port, action: 'depool' },
    ...{ reason: 'a disk', by: 'root', createdAt: 1 },
  }));
  const [kept, ...rest] = orders;
  await one.store.update(orders, []);
  await eventually(t, 'more than fit in one transaction', () => other.overrides.length, 200);
  await other.store.update([], rest.map(overrideKey));
  await eventually(t, 'the other lifts them', () => one.overrides, [kept]);

  const logged = (pattern) => waitFor(`${pattern}`, () => one.log.lines.some((line) => pattern.test(line)));
  await etcd.v3('put', `/ballast/overrides/${overrideKey(kept)}`, '{"version": 2}');
  await logged(/passing over 1 unreadable override/);
  await etcd.members[0].process.stop('SIGKILL');
  await logged(/cannot read the shared overrides.*those in force stay/);
  t.strictSame(one.overrides, [kept]);
  await t.rejects(one.store.update([], [overrideKey(kept)]), /ECONNREFUSED/);
});

t.test('a lease has one holder at a time', async (t) => {
  const etcd = await startEtcd(t);
  const { endpoints, members } = etcd;
  const clients = [new EtcdClient({ endpoints }), new EtcdClient({ endpoints })];
  t.teardown(() => clients.forEach((client) => client.close()));
  const leases = await Promise.all(clients.map((client) => client.grantLease(600)));
  const claim = (index, id = leases[index].id) => clients[index].createIfAbsent('/tie', `node${index}`, id);
  const claims = await Promise.all([claim(0), claim(1)]);
  const [winner, loser] = claims[0].created ? [0, 1] : [1, 0];
  t.strictSame(claims[loser], { created: false, value: `node${winner}`, lease: leases[winner].id });

  await members[0].process.stop('SIGKILL');
  await t.rejects(clients[winner].keepAlive(leases[winner].id));
  members[0].start();
  await etcd.ready();
  t.equal(await clients[winner].keepAlive(leases[winner].id), 600_000, 'it outlives a restart');
  for (const time of ['once', 'twice'])
    await t.resolves(clients[winner].revokeLease(leases[winner].id), `revoked ${time}`);
  t.equal(await clients[winner].keepAlive(leases[winner].id), 0);

  await waitFor(
    'a short claim',
    async () => (await claim(winner, (await clients[winner].grantLease(1)).id)).created,
  );
  t.ok(await waitFor('it to expire', async () => (await claim(loser)).created, { everyMs: 200 }));
});
