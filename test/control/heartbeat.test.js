// The client API and cl_status, against two real nodes on the loopback interface.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { connectHeartbeat } from '#src/index.js';
import { clusterNode } from '#support/cluster.js';
import { AUTHKEYS } from '#support/ha-files.js';
import { BALLAST, freePort, run } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const [a, b] = ['a', 'b'].map((name) => clusterNode(t, name));
const haCf = `udpport ${await freePort()}\nucast lo 127.255.255.255\nnode a b\nkeepalive 100ms\ndeadtime 30\nrealtime off\n`;
for (const node of [a, b]) node.write({ 'ha.cf': haCf, haresources: '' });
await Promise.all([a.start(), b.start()]);

function clientOf(t, { stateDir }, name) {
  const client = connectHeartbeat({ stateDir, name });
  t.teardown(() => client.close());
  return client;
}

/** Resolves, once signed on, to the events so far and a way to sign off. */
async function signOn(t, client) {
  const [events, leaving] = [[], new AbortController()];
  const stream = client.events(leaving.signal);
  t.match((await stream.next()).value, { kind: 'signed-on' });
  (async () => {
    for await (const event of stream) events.push(event);
  })().catch(() => {});
  t.teardown(() => leaving.abort());
  const payloads = () => events.filter(({ message }) => message).map(({ message }) => message.payload);
  return { events, payloads, signOff: () => leaving.abort() };
}

t.test('a client without a name walks nodes and links, and reads parameters', async (t) => {
  const client = clientOf(t, a);
  await waitFor("b's facts", async () => (await client.view()).nodes[1].machine);
  t.match(await client.view(), {
    node: 'a',
    keepaliveMs: 100,
    deadtimeMs: 30_000,
    parameters: { deadtime: '30', baud: '19200' },
    nodes: [
      { name: 'a', status: 'active' },
      {
        name: 'b',
        type: 'normal',
        status: 'active',
        links: [{ name: 'lo', status: 'up' }],
        machine: { cores: Number },
      },
    ],
  });
  await t.rejects(client.send('hello', {}), { code: 'INVALID_ARGUMENT' });
});

t.test('both kinds of status name a file that has come to differ', async (t) => {
  b.write({ authkeys: `${AUTHKEYS}2 sha256 a-key-that-only-b-has\n` });
  await b.ballast('reload');
  const notice = 'these files differ on b: authkeys';
  await waitFor('the notice', async () => (await a.snapshot()).notices.includes(notice));
  t.match(await a.ballast('status'), notice);
  t.match(await a.ha('status'), notice);
});

t.test('messages between the clients of one name', async (t) => {
  const [here, there] = [clientOf(t, a, 'chat'), clientOf(t, b, 'chat')];
  const [mine, other] = [await signOn(t, here), await signOn(t, clientOf(t, b, 'other'))];
  await here.send('early', 'expires', { to: 'b', ttlMs: 1 });
  const id = await here.send('early', { text: 'waits 😀' }, { to: 'B', ttlMs: 600_000 });
  // Messages keep their order, so after this one the two above are on b.
  await clientOf(t, a, 'other').send('mark', 'mark');
  await eventually(t, 'another name has its own messages', other.payloads, ['mark']);

  const theirs = await signOn(t, there);
  await here.send('all', [1, 2]);
  await eventually(t, 'a message waits for its client as long as it lives', theirs.payloads, [
    { text: 'waits 😀' },
    [1, 2],
  ]);
  t.match(theirs.events[0].message, { id, origin: 'a', destination: 'b', type: 'early', ttlMs: 600_000 });
  await eventually(t, 'one to all comes back to its sender', mine.payloads, [[1, 2]]);
  await eventually(
    t,
    'the other client is online',
    async () => (await here.view()).nodes[1].clientOnline,
    true,
  );
  await t.rejects(there.events().next(), { code: 'ALREADY_EXISTS' });
  theirs.signOff();
  const presence = () =>
    mine.events.filter(({ kind }) => kind === 'client').map(({ node, status }) => `${node} ${status}`);
  await eventually(t, 'its coming and going are told', presence, ['b join', 'b leave']);

  await t.rejects(here.send('x', 1, { to: 'c' }), { code: 'NOT_FOUND' });
  await t.rejects(here.send('x', 'x'.repeat(70_000)), { code: 'INVALID_ARGUMENT' });
  await t.rejects(here.send('x', 1, { ttlMs: 2 ** 32 + 1 }), { code: 'INVALID_ARGUMENT' });
});

t.test('cl_status, and a node that leaves', async (t) => {
  const link = join(a.folder, 'cl_status');
  symlinkSync(BALLAST[1], link);
  const answers = async (node, cases) => {
    for (const [line, expected] of Object.entries(cases)) {
      const { status, stdout } = await run([
        process.execPath,
        link,
        ...line.split(' '),
        '--state-dir',
        node.stateDir,
      ]);
      t.strictSame([status, stdout], expected, line);
    }
  };
  await answers(a, {
    'listnodes -n': [0, 'a\nb\n'],
    'listhblinks b': [0, '\tlo\n'],
    'nodestatus -m b': [0, 'The status of b is active.\n'],
    'hbparameter -p keepalive': [0, '100ms\n'],
    'clientstatus b nobody': [1, 'offline\n'],
    'nodestatus c': [11, ''],
    'hblinkstatus b eth9': [13, ''],
  });
  const { events } = await signOn(t, clientOf(t, a));
  await b.daemon.stop();
  await eventually(t, 'watchers are told', () => events, [
    { kind: 'node', node: 'b', status: 'dead' },
    { kind: 'link', node: 'b', link: 'lo', status: 'dead' },
  ]);
  await answers(a, { 'nodestatus b': [1, 'dead\n'] });
  await answers(b, { hbstatus: [1, 'Heartbeat is stopped on this machine.\n'] });
  await t.rejects(clientOf(t, a, 'chat').send('x', 1, { to: 'b' }), { code: 'FAILED_PRECONDITION' });
});
