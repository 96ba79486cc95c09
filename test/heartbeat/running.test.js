// Real threads and sockets. The nodes share a port on the loopback interface.
import { createSocket } from 'node:dgram';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startHeartbeat } from '#src/heartbeat/heartbeat.js';
import { loadHaFiles } from '#src/daemon/ha/files.js';
import { systemClock as clock } from '#src/linux/clock.js';
import { writeHaFolder } from '#support/ha-files.js';
import { recordingLog } from '#support/log.js';
import { freePort, PROJECT, run, temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const haCf = (port, more = 'deadtime 30') =>
  `udpport ${port}\nucast lo 127.255.255.255\nnode a b\nkeepalive 50ms\nrealtime off\n${more}\n`;
const read = async (t, files) => (await loadHaFiles(writeHaFolder(t, files), undefined)).value;
const blockFor = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

async function startNode(t, node, files, options = {}) {
  const { stateDir = temporaryFolder(t) } = options;
  const [log, events] = [recordingLog(), []];
  const heartbeatDir = join(stateDir, 'heartbeat');
  const heartbeat = await startHeartbeat({
    ...{
      files: await read(t, files),
      node,
      stateDir,
      heartbeatDir,
      clock,
      log,
      version: '1.2.3',
      ...options,
    },
  });
  t.teardown(() => heartbeat.leave());
  heartbeat.subscribe((event) => events.push(event));
  const member = (name) => heartbeat.status().members.find((each) => each.name === name);
  const sees = (name, state) =>
    waitFor(`${node} to see ${name} ${state}`, () => member(name)?.state === state);
  return Object.assign(heartbeat, { lines: log.lines, events, member, sees });
}

t.test('a pair', async (t) => {
  const port = await freePort();
  const files = { 'ha.cf': haCf(port), haresources: 'a 192.0.2.1\n' };
  const a = await startNode(t, 'a', files);
  const b = await startNode(t, 'b', { ...files, haresources: 'b 192.0.2.1\n' });
  await Promise.all([a.sees('b', 'active'), b.sees('a', 'active')]);

  const long = 'é\n😀\0'.repeat(30_000);
  a.send('b', 'test', long);
  a.send(undefined, 'test', '');
  const bodies = () => b.events.filter(({ kind }) => kind === 'message').map(({ body }) => body);
  await waitFor('two messages', () => bodies().length === 2);
  t.ok(bodies()[0] === long && bodies()[1] === '', 'messages arrive whole and in order');

  await eventually(t, 'differing files are named', () => a.member('b').differingFiles, ['haresources']);
  t.match(a.member('b').facts, { version: '1.2.3', cores: Number, memoryBytes: Number, hostname: String });
  t.ok(a.lines.includes('warn: these files differ between this node and b: haresources'));

  const second = '2 sha1 the-second-key-for-tests\n';
  const rotation = [`auth 1\n1 sha256 a-key-for-tests-only\n${second}`, `auth 2\n${second}`];
  for (const [step, authkeys] of rotation.entries()) {
    for (const node of [a, b]) node.reconfigure(await read(t, { ...files, authkeys }));
    a.setNote(`step ${step}`);
    await waitFor('the note', () => b.member('a').note === `step ${step}`);
  }
  await eventually(t, 'the files agree after a reload', () => a.member('b').differingFiles, []);

  const socket = createSocket('udp4');
  t.teardown(() => socket.close());
  await new Promise((resolve) => socket.bind(0, '127.0.0.1', resolve));
  socket.setBroadcast(true);
  socket.send('not a frame', port, '127.255.255.255');
  await eventually(t, 'a bad packet is counted', () => a.status().packets.dropped.malformed, 1);
  t.match(a.lines.join('\n'), 'dropped a packet from 127.0.0.1 on lo that is malformed');

  await b.leave();
  await a.sees('b', 'left');
  const states = a.events.filter(({ kind, state }) => kind === 'node' && state !== 'joining');
  t.strictSame(
    states.map(({ state }) => state),
    ['active', 'left'],
    'new keys cost no membership',
  );
});

t.test('a busy main thread is no death, and a hung one is', async (t) => {
  const files = { 'ha.cf': haCf(await freePort(), 'deadtime 1500ms') };
  const a = await startNode(t, 'a', files, { hangMs: 500 });
  const b = await startNode(t, 'b', files, { hangMs: 60_000 });
  await Promise.all([a.sees('b', 'active'), b.sees('a', 'active')]);
  for (let waited = 0; waited < 20_000 && a.isCurrent(); waited += 50) blockFor(50);
  blockFor(1000);
  t.notOk(a.isCurrent(), 'the hung node distrusts its view before any event has come');
  await waitFor('the pause to be reported', () => a.events.some(({ kind }) => kind === 'paused'));
  await waitFor('the death', () => b.events.some(({ state }) => state === 'dead'));
  await Promise.all([a.sees('b', 'active'), b.sees('a', 'active')]);
  t.notOk(
    b.events.some(({ kind }) => kind === 'paused'),
    'the busy node never fell silent',
  );
  t.notOk(a.events.some(({ state }) => state === 'dead'));
  t.ok(a.isCurrent());
});

t.test("generations go on from Heartbeat's, and joined nodes are remembered", async (t) => {
  const files = { 'ha.cf': haCf(await freePort(), 'deadtime 30\nautojoin any') };
  const stateDir = temporaryFolder(t);
  const inherited = join(stateDir, 'heartbeat/hb_generation');
  mkdirSync(join(stateDir, 'heartbeat'));
  writeFileSync(inherited, '      9000000000\n');
  const a = await startNode(t, 'a', files, { stateDir });
  t.equal(a.member('a').generation, 9_000_000_001);
  t.equal(readFileSync(inherited, 'utf8'), '9000000001\n', 'and are written back');
  await startNode(t, 'c', files);
  await a.sees('c', 'active');
  await a.leave();
  const again = await startNode(t, 'a', files, { stateDir });
  t.equal(again.member('a').generation, 9_000_000_002);
  t.strictSame(JSON.parse(readFileSync(join(stateDir, 'heartbeat.json'), 'utf8')).data.joined, ['c']);
});

t.test('a node that has no link, or no watchdog where it was promised one, does not start', async (t) => {
  const noLink = { 'ha.cf': 'bcast nosuch0\nnode a b\n' };
  await t.rejects(startNode(t, 'a', noLink), /cannot use link nosuch0: there is no such interface/);
  const plainFile = join(temporaryFolder(t), 'plain');
  writeFileSync(plainFile, 'kept');
  const noWatchdog = { 'ha.cf': haCf(await freePort(), `watchdog ${plainFile}`) };
  await t.rejects(startNode(t, 'a', noWatchdog), /cannot use the watchdog .*not a watchdog/);
  t.equal(readFileSync(plainFile, 'utf8'), 'kept');
});

t.test('a process that exits while packets arrive keeps its exit status', async (t) => {
  const folder = writeHaFolder(t, { 'ha.cf': haCf(await freePort(), 'keepalive 5ms') });
  const program = `
    import { startHeartbeat } from '#src/heartbeat/heartbeat.js';
    import { loadHaFiles } from '#src/daemon/ha/files.js';
    import { systemClock as clock } from '#src/linux/clock.js';
    const stateDir = process.argv[1];
    const { value: files } = await loadHaFiles(stateDir);
    const begin = (node) => startHeartbeat({ files, node, stateDir, heartbeatDir: stateDir, clock, log: console });
    const [a, b] = [await begin('a'), await begin('b')];
    a.subscribe(({ state }) => state === 'active' && ['', 'x'.repeat(1e7)].forEach((body) => a.send('b', 'test', body)));
    b.subscribe(({ kind }) => kind === 'message' && process.exit(3));`;
  const argv = [process.execPath, '--input-type=module', '-e', program, folder];
  t.hasStrict(await run(argv, { cwd: PROJECT }), { status: 3 });
});
