// Members of a real etcd that are slow or cut off, writes that get no answer, and refused logins.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { overrideKey, UnknownOutcome } from '#src/model/override.js';
import { addRole, depool, followOverrides, logged, startEtcd } from '#support/etcd.js';
import { Host, Switch } from '#support/network.js';
import { conftool, followPool } from '#support/pools.js';
import { BALLAST, run, temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const [A, B] = ['192.0.2.1', '192.0.2.2'];

/**
 * Relays TCP to a member. After `delay(text)`, the next request that holds the text is kept back, with all else on
 * its connection, until `deliver`. `dropReply(text)` passes that request on, and loses its reply.
 */
async function startRelay(t, { authority }) {
  const sockets = new Set();
  let trap;
  let kept;
  const relay = {
    refuses: false,
    delay: (text, then) => (trap = { text, delays: true, then }),
    dropReply: (text) => (trap = { text }),
    /** Resolves once etcd has answered the late request. */
    async deliver() {
      const answered = once(kept.upstream, 'data');
      kept.upstream.write(kept.chunk);
      await answered;
    },
  };
  const server = createServer((client) => {
    if (relay.refuses) return client.resetAndDestroy();
    const upstream = connect(Number(authority.split(':')[1]), '127.0.0.1');
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => {}));
    let isCut = false;
    upstream.on('data', (chunk) => isCut || client.write(chunk));
    client.on('data', (chunk) => {
      if (isCut) return;
      const sprung = trap && chunk.includes(trap.text) ? trap : undefined;
      if (sprung) [isCut, trap] = [true, undefined];
      if (sprung?.delays) kept = { upstream, chunk };
      else upstream.write(chunk);
      sprung?.then?.();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return Object.assign(relay, { endpoints: [`http://127.0.0.1:${server.address().port}`] });
}

t.test('the outcome of a write that gets no answer', async (t) => {
  const etcd = await startEtcd(t);
  const relay = await startRelay(t, etcd.members[0]);
  const [director, witness] = [followOverrides(t, relay), followOverrides(t, etcd)];
  const failureOf = ({ store }, host) => store.update([depool(host)], []).catch((error) => error);
  const lift = (host) => director.store.update([], [overrideKey(depool(host))]);

  relay.dropReply('depool');
  await t.resolves(director.store.update([depool(A)], []), 'a lost reply is found out');
  await witness.has('and it was made', [A]);

  relay.delay('depool');
  await t.resolves(director.store.update([depool(B)], []), 'a delayed request is sent again');
  await lift(B);
  await relay.deliver();
  await lift(A);
  t.equal(await etcd.v3('get', '--prefix', '/ballast/overrides/'), '', 'and cannot undo a later command');

  relay.delay('depool', () => (relay.refuses = true));
  t.type(await failureOf(director, B), UnknownOutcome, 'without etcd, it is unknown');
  await relay.deliver();
  await witness.has('as it may still be committed', [B]);
  relay.refuses = false;
  await logged(director.log, /the change that etcd did not confirm is in force/);
  await director.has('and is then followed', [B]);

  relay.delay('depool', () => (relay.refuses = true));
  t.type(await failureOf(director, A), UnknownOutcome);
  relay.refuses = false;
  await logged(director.log, /is not in force, and will not be/);
  await relay.deliver();
  await lift(B);
  t.equal(await etcd.v3('get', '--prefix', '/ballast/overrides/'), '', 'and that holds');

  etcd.members[0].process.signal('SIGSTOP');
  await etcd.members[0].process.frozen();
  const error = await failureOf(witness, A);
  t.match(error.message, /no answer in time/);
  t.notOk(error instanceof UnknownOutcome, 'no write is sent to an etcd that is already silent');
  etcd.members[0].process.signal('SIGCONT');
  await witness.store.update([depool(B)], []);
  await director.has('so none is committed', [B]);
});

t.test('commands on several directors at once all take effect', async (t) => {
  const etcd = await startEtcd(t);
  const directors = [0, 1, 2].map(() => followOverrides(t, etcd));
  const hosts = Array.from({ length: 30 }, (_, index) => `192.0.2.${100 + index}`);
  await Promise.all(hosts.map((host, index) => directors[index % 3].store.update([depool(host)], [])));
  for (const director of directors) await director.has('all 30', hosts);
  t.strictSame(
    directors.flatMap(({ log }) => log.lines),
    [],
  );
});

t.test('a member that is cut off from its cluster, but not from the director', async (t) => {
  const [peers, clients, machine] = [new Switch(t), new Switch(t), new Host(t, 'director')];
  const folder = temporaryFolder(t);
  clients.plug(machine, 'lan', ['198.18.0.100/24']);
  const members = [1, 2, 3].map((number) => {
    const [host, address] = [new Host(t, 'etcd'), `198.18.0.${number}`];
    const [url, peer] = [`http://${address}:2379`, `http://198.18.1.${number}:2380`];
    clients.plug(host, 'lan', [`${address}/24`]);
    const peerLink = peers.plug(host, 'peers', [`198.18.1.${number}/24`]);
    host.start([
      'etcd',
      '--enable-v2',
      `--name=m${number}`,
      `--data-dir=${join(folder, `m${number}`)}`,
      `--listen-client-urls=${url}`,
      `--advertise-client-urls=${url}`,
      `--listen-peer-urls=${peer}`,
      `--initial-advertise-peer-urls=${peer}`,
      `--initial-cluster=${[1, 2, 3].map((each) => `m${each}=http://198.18.1.${each}:2380`)}`,
    ]);
    return { address, url, peerLink };
  });
  const setWeight = async (weight, { url }) => {
    for (const [api, ...command] of [
      ['3', 'put'],
      ['2', '--no-sync', 'set'],
    ]) {
      const argv = ['etcdctl', `--endpoints=${url}`, ...command, '/web/127.0.0.1:9', conftool('yes', weight)];
      await waitFor('a write', () => machine.mustRun(argv, { env: { ...process.env, ETCDCTL_API: api } }));
    }
  };
  await setWeight(1, members[1]);

  const pools = ['etcd3:///web/', 'etcd+http:///web/', `etcd+http://${members[0].address}/web/`];
  const files = {
    hosts: members.map(({ address }) => `${address} etcd.test\n`).join(''),
    'ballast.conf': '[etcd]\nendpoints = etcd.test\n',
    'ldirectord.cf': pools
      .map((url, index) => `virtual=127.0.0.1:808${index}\n\tpool="${url}" masq\n\tchecktype=on\n`)
      .join(''),
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const stateDir = ['--state-dir', join(folder, 'state')];
  // `ip netns exec` gives the daemon a mount namespace of its own.
  const daemon = machine.start([
    ...['sh', '-c', 'mount --bind "$0" /etc/hosts && exec "$@"', join(folder, 'hosts')],
    ...[...BALLAST, 'run', join(folder, 'ldirectord.cf'), ...stateDir],
    ...['--settings', join(folder, 'ballast.conf'), '--dataplane', 'proxy'],
  ]);
  const command = (...args) => run([...BALLAST, ...args, ...stateDir]);
  const weights = async () =>
    JSON.parse((await command('status', '--json')).stdout).services.map(({ servers }) => servers[0]?.weight);
  await eventually(t, 'at the start', weights, [1, 1, 1]);

  // Whichever member the daemon has chosen, it is cut off in one of the rounds.
  for (const [index, member] of members.entries()) {
    member.peerLink.cut();
    await setWeight(index + 2, members[(index + 1) % 3]);
    const byName = async () => (await weights()).slice(0, 2);
    await eventually(t, `the name leads past member ${index + 1}`, byName, [index + 2, index + 2]);
    if (index === 0) {
      await daemon.printed(/etcd\+http:\/\/198\.18\.0\.1\/web\/: .*keeping the last good pool/);
      t.pass('a lone v2 endpoint does not confirm its stale list');
      t.hasStrict(await command('pool', '127.0.0.1'), { status: 0 }, 'commands work');
    }
    member.peerLink.mend();
    await setWeight(index + 2, member);
  }
});

t.test('a refused login is retried slowly, and a corrected password at once', async (t) => {
  const etcd = await startEtcd(t, { flags: ['--logger=zap'] });
  const [member] = etcd.members;
  await etcd.v3('put', `/web/${A}`, conftool('yes'));
  await etcd.v2('set', `/web/${A}`, conftool('yes'));
  await addRole(etcd, 'root');
  await etcd.v3('auth', 'enable');
  await etcd.v2('user', 'add', 'root:secret');
  await etcd.v2('auth', 'enable');
  const passwordFile = join(temporaryFolder(t), 'password');
  writeFileSync(passwordFile, 'wrong');
  const settings = { endpoints: etcd.endpoints, user: 'root', passwordFile };
  const startedAt = performance.now();
  const pools = ['etcd3', 'etcd+http'].map((scheme) =>
    followPool(t, `${scheme}:///web/`, { etcd: settings }),
  );
  await Promise.all(
    [/"invalid password"/g, /"incorrect password"/g].map(async (refusal) => {
      await waitFor('a fourth login', () => member.process.output.match(refusal)?.length >= 4);
      t.ok(performance.now() - startedAt >= 7000, `${refusal}: after pauses of 1, 2 and 4 s`);
    }),
  );
  for (const pool of pools) await pool.complains(/authentication/);
  writeFileSync(passwordFile, 'secret');
  for (const pool of pools) await pool.becomes('with the right password', { [A]: 10 });
});
