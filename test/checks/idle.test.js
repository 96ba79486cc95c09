// Which servers get a held connection, and which are only polled. test/system/idle has the real ones.
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { IDLE_NOTE } from '#src/checks/public/probe.js';
import { checkOf, openRunner, serveTcp, SITE_PEM, summary } from '#support/checks.js';
import { FakeClock } from '#support/clock.js';
import { readCf, virtual } from '#support/ldirectord-cf.js';
import { temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const UP = 'pass: connection established';
const REFUSED = 'fail: connection refused';
const IDLE = { kind: 'idle', reconnectTimeoutMs: 600_000, longestRetryMs: 500, confirmLoss: true };
const drained = (socket) => socket.resume().on('end', () => socket.end());

/** The clock moves only while `until` waits, and only `stepMs` for each look. */
async function scheduleIdle(t, onConnection, settings) {
  const server = await serveTcp(t, onConnection);
  const clock = new FakeClock();
  const runner = openRunner(t, { clock });
  const seen = [];
  const check = checkOf({ ...IDLE, ...settings }, server, { timeoutMs: 600_000 });
  const { stop } = runner.schedule(check, (result) => seen.push(summary(result)));
  const until = (what, condition, stepMs = 20) =>
    waitFor(what, async () => condition() || void (await clock.advance(stepMs)), { everyMs: 2 });
  const logged = (pattern, stepMs) => until(pattern, () => pattern.test(runner.log.lines.join()), stepMs);
  const pass = (ms, stepMs) => {
    const end = clock.now() + ms;
    return until('the time', () => clock.now() >= end, stepMs);
  };
  await until('the first result', () => seen.length > 0);
  return { server, seen, stop, until, logged, pass, lines: runner.log.lines };
}

async function isOnlyPolled(t, { server, seen, until, pass }) {
  await eventually(t, 'no connection is held', () => server.sockets.size, 0);
  const { accepted } = server;
  await pass(20_000, 500);
  t.equal(server.accepted, accepted, 'the program sees no more of it');
  t.strictSame([...new Set(seen)], [UP], 'the server is up throughout');
  server.stop();
  await t.resolves(until('the crash to show', () => seen.at(-1) === REFUSED));
}

t.test('a server that must not be held sees no connection at all', async (t) => {
  const idle = await scheduleIdle(t, drained, { hold: false });
  await isOnlyPolled(t, idle);
  t.equal(idle.server.accepted, 0);
});

t.test('a greeting of several lines is answered only after its last', async (t) => {
  let [heard, client] = ['', undefined];
  const idle = await scheduleIdle(t, (socket) => {
    client ??= socket.on('data', (bytes) => (heard += bytes));
    drained(socket).write('220-wait\r\n22');
  });
  await idle.logged(/greets as SMTP/, 0);
  await idle.pass(1000);
  t.equal(heard, '');
  client.write('0 ready\r\n');
  await eventually(t, 'the goodbye', () => heard, 'QUIT\r\n');
  client.end();
  await isOnlyPolled(t, idle);
});

t.test('a server that is slow to greet is left with two connections, however long it takes', async (t) => {
  const idle = await scheduleIdle(t, (socket) => socket.resume());
  await idle.pass(30_000, 200);
  t.equal(idle.server.accepted, 2);
  for (const socket of idle.server.sockets) socket.end('+OK\r\n');
  await idle.logged(/greets as POP3/, 0);
  await isOnlyPolled(t, idle);
});

for (const [name, behave, reason] of [
  ['has an unknown greeting', (socket) => drained(socket).write('RFB 003.008\n'), /speaks first/],
  ['floods', (socket) => drained(socket).write(Buffer.alloc(2 ** 21)), /keeps sending|speaks first/],
]) {
  t.test(`a server that ${name} is polled`, async (t) => {
    const idle = await scheduleIdle(t, behave);
    await idle.logged(reason);
    await isOnlyPolled(t, idle);
  });
}

t.test('a server that closes silent connections early is polled', async (t) => {
  const idle = await scheduleIdle(t, drained);
  for (let count = 0; count < 2; count++) {
    await idle.until('one connection', () => idle.server.sockets.size === 1);
    await idle.pass(3000);
    const { accepted } = idle.server;
    for (const socket of idle.server.sockets) socket.end('HTTP/1.1 408 Request Timeout\r\n\r\n');
    await waitFor('the next', () => idle.server.accepted > accepted);
  }
  await idle.logged(/closes a silent connection within seconds/);
  await isOnlyPolled(t, idle);
});

/** Gives each connection a worker until it ends. */
function withWorkers(count) {
  const [queue, working] = [[], new Set()];
  const work = () => {
    while (working.size < count() && queue.length > 0) {
      const { socket, ended } = queue.shift();
      working.add(socket);
      ended.then(() => working.delete(socket.destroy()) && work());
    }
  };
  return (socket) => {
    const ended = new Promise((resolve) => socket.resume().on('end', resolve).on('close', resolve));
    queue.push({ socket, ended });
    work();
  };
}

t.test("the director's unusable key fails no server, and a crash still shows", async (t) => {
  const keyFile = join(temporaryFolder(t), 'key.pem');
  copyFileSync(SITE_PEM, keyFile);
  const idle = await scheduleIdle(t, drained, { tls: { verify: false, certFile: SITE_PEM, keyFile } });
  await idle.until('a renewal', () => idle.server.accepted >= 12, 40);
  writeFileSync(keyFile, 'half written');
  await idle.pass(20_000, 100);
  await isOnlyPolled(t, idle);
});

t.test('a server that begins to refuse the handshake stays up', async (t) => {
  let [refuses, refusals] = [false, 0];
  const refuse = (socket) => refuses && ++refusals && socket.destroy();
  const idle = await scheduleIdle(t, (socket) => drained(socket).once('data', () => refuse(socket)), {
    tls: { verify: false },
  });
  await idle.until('a renewal', () => idle.server.accepted >= 12, 40);
  refuses = true;
  await idle.until('four refusals', () => refusals >= 4, 40);
  t.strictSame([...new Set(idle.seen)], [UP]);
});

t.test('a server that loses its workers later is let go', async (t) => {
  let workers = 10;
  const idle = await scheduleIdle(
    t,
    withWorkers(() => workers),
  );
  await idle.until('a renewal', () => idle.server.accepted >= 13, 40);
  t.strictSame(idle.lines, [], 'ten are enough');
  workers = 1;
  await t.resolves(idle.logged(/stands down/, 40));
});

t.test('a server with few workers has a notice, until its check stops', async (t) => {
  const idle = await scheduleIdle(
    t,
    withWorkers(() => 9),
  );
  await idle.logged(/stands down/);
  await isOnlyPolled(t, idle);
  idle.stop();
  t.match(idle.lines, [
    /^warn: idle check of 127.0.0.1:\d+ stands down/,
    /^info: idle check of \S+ has stopped$/,
  ]);
});

t.test('a renewal reports nothing, and leaves one connection', async (t) => {
  const { server, seen, until, lines } = await scheduleIdle(t, drained);
  await until('the trial', () => server.accepted === 11 && server.sockets.size === 1);
  await until('two renewals', () => server.accepted >= 15, 40);
  await eventually(t, 'two renewals', () => [server.accepted, server.sockets.size], [15, 1]);
  t.strictSame([seen, lines], [[UP], []]);
});

t.test('check says once what an idle connection still costs', async (t) => {
  const service = (port, name) => virtual(`192.0.2.1:${port}`, 'real=198.51.100.1 gate', `service=${name}`);
  const text = `quiescent=no\nidleconnection=yes\n${service(8443, 'https')}${service(2525, 'smtp')}`;
  const { value, diagnostics } = await readCf(text);
  t.hasStrict(diagnostics, [{ severity: 'note', line: 2, message: IDLE_NOTE }]);
  t.equal(diagnostics.length, 1);
  const probes = value.services.map(({ checks }) => checks.at(-1).probe);
  t.hasStrict(probes, [{ hold: true, tls: { verify: false } }, { hold: false }]);
});
