import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { COMMANDS_PER_QUEUE, CommandSlots } from '#src/checks/command-slots.js';
import { WheelTimer, TimerWheel } from '#src/checks/timer-wheel.js';
import { SourcePorts } from '#src/checks/vip/source-ports.js';
import {
  checkOf,
  httpProbe,
  openDescriptors,
  openRunner,
  pattern,
  serveTcp,
  serveUdp,
  summary,
} from '#support/checks.js';
import { FakeClock } from '#support/clock.js';
import { freePort, mustRun, PROJECT, temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const CONNECT = { kind: 'connect' };
const REPLY = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';
const command = (program, settings) => ({
  kind: 'command',
  command: program,
  inheritEnvironment: true,
  ...settings,
});
const idle = (settings) => ({
  ...{ kind: 'idle', reconnectTimeoutMs: 30_000, longestRetryMs: 30 },
  ...{ keepAlive: { idleMs: 1000, intervalMs: 1000, retries: 3 }, ...settings },
});
const drained = (socket) => socket.resume().on('end', () => socket.end());
/** Fails before any socket is watched, so that a fake clock alone drives it. TCP has no broadcast. */
const UNREACHABLE = { address: '127.255.255.255', port: 1 };

t.test('timers fire once and in time, and cleared ones never', async (t) => {
  const steps = fc.array(fc.tuple(fc.nat(20), fc.option(fc.nat(300))), { maxLength: 60 });
  const property = fc.asyncProperty(steps, async (changes) => {
    const clock = new FakeClock();
    const [wheel, fired, due] = [new TimerWheel(clock), [], new Map()];
    const timers = Array.from({ length: 21 }, () =>
      Object.assign(new WheelTimer(), {
        fire() {
          fired.push([timers.indexOf(this), clock.now()]);
        },
      }),
    );
    for (const [index, at] of changes) {
      if (at === null) wheel.clear(timers[index]);
      else wheel.set(timers[index], at);
      due.set(index, at);
    }
    await clock.advance(400);
    const inTime = ([index, at]) =>
      due.get(index) !== null && at >= due.get(index) && at <= due.get(index) + 21;
    const expected = [...due.values()].filter((at) => at !== null).length;
    return fired.every(inTime) && fired.length === expected && new Map(fired).size === expected;
  });
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 200 }));
});

t.test('checks start at once, and then spread over the interval', async (t) => {
  const clock = new FakeClock();
  const runner = openRunner(t, { clock });
  const times = Array.from({ length: 200 }, () => []);
  let latest = 0;
  for (const own of times) {
    runner.schedule(checkOf(CONNECT, UNREACHABLE), ({ lateMs = 0 }) => {
      own.push(clock.now());
      latest = Math.max(latest, lateMs);
    });
  }
  t.equal(times.flat().length, 0, 'no result comes synchronously');
  await clock.advance(6000);
  t.ok(
    times.every(([first]) => first <= 50),
    'first checks',
  );
  const gaps = times.flatMap((own) => own.slice(1).map((at, index) => at - own[index]));
  t.ok(Math.min(...gaps) >= 479 && Math.max(...gaps) <= 1021, 'no gap is above the interval, or below half');
  const perTenth = Array.from(
    { length: 10 },
    (_, tenth) => times.flat().filter((at) => Math.floor(at / 100) === 40 + tenth).length,
  );
  t.ok(
    perTenth.every((count) => count >= 15 && count <= 25),
    `evenly: ${perTenth}`,
  );
  t.ok(latest > 0 && latest <= 21, 'lateness is reported');
  await runner.close();
  t.equal(clock.pendingTimers, 0);
});

t.test('a hung server delays no other, and a stopped check leaves nothing', async (t) => {
  const runner = openRunner(t);
  const hung = await serveTcp(t, drained);
  const good = await serveTcp(t, (socket) => drained(socket).once('data', () => socket.end(REPLY)));
  const before = openDescriptors();
  const stuck = Array.from({ length: 50 }, () => runner.follow(httpProbe(), hung, { intervalMs: 10 }));
  const moving = runner.follow(httpProbe(), good, { intervalMs: 10 });
  await waitFor('results', () => moving.seen.length >= 5 && hung.accepted >= 50);
  t.equal(hung.accepted, 50, 'a check never overlaps itself');
  for (const { stop } of [...stuck, moving]) stop();
  await eventually(t, 'descriptors', openDescriptors, before);
  t.strictSame(
    stuck.flatMap(({ seen }) => seen),
    [],
  );
  const pending = runner.ask(httpProbe(), hung);
  await runner.close();
  t.equal(await pending, 'inconclusive: the checks were stopped');
});

t.test("a stall of the director does not count against the server's time", async (t) => {
  const clock = new FakeClock();
  let stalledMs = 0;
  const runner = openRunner(t, { clock: { ...clock, now: () => clock.now() + stalledMs } });
  let answer;
  const server = await serveTcp(t, (socket) => socket.once('data', () => (answer = () => socket.end(REPLY))));
  const result = runner.ask(httpProbe(), server, { timeoutMs: 1000 });
  await waitFor('the request', () => answer);
  stalledMs = 5000;
  await clock.advance(500);
  answer();
  t.equal(await result, 'pass: 200 OK');

  answer = undefined;
  const unanswered = runner.ask(httpProbe(), server, { timeoutMs: 1000 });
  await waitFor('the request', () => answer);
  await clock.advance(1021);
  t.equal(await unanswered, 'fail: timed out after 1s waiting for a reply');
});

t.test('a lack of descriptors fails no server, and leaves some for the daemon', async (t) => {
  const hung = await serveTcp(t, drained);
  const script = `
    import { openSync } from 'node:fs';
    import { httpProbe, openRunner } from '#support/checks.js';
    const runner = openRunner({ teardown() {} });
    await runner.ask(httpProbe(), { port: ${await freePort()} });
    const first = await Promise.race(Array.from({ length: 100 }, () => runner.ask(httpProbe(), { port: ${hung.port} })));
    for (let count = 0; count < 8; count++) openSync('/dev/null');
    console.log(first);
    await runner.close();`;
  const limited = [
    'sh',
    '-c',
    'ulimit -n 96 && exec "$@"',
    'sh',
    process.execPath,
    '--input-type=module',
    '-e',
    script,
  ];
  t.equal(
    await mustRun(limited, { cwd: PROJECT }),
    'inconclusive: the director has no file descriptor left\n',
  );
});

t.test('a pattern that is slow on some reply holds up nothing', async (t) => {
  const runner = openRunner(t);
  const body = fc.sample(fc.constantFrom('a', 'b'), { seed: 1, numRuns: 20_000 }).join('').repeat(50);
  const server = await serveTcp(t, (socket) => drained(socket).end(`HTTP/1.0 200 OK\r\n\r\n${body}`));
  const ticks = runner.follow(CONNECT, UNREACHABLE, { intervalMs: 10 });
  const slow = runner.follow(httpProbe({ receive: pattern('a[ab]{999}[ab]{999}\\b[cd]') }), server);
  await waitFor('the body to be read', () => server.accepted === 1 && server.sockets.size === 0);
  const goal = ticks.seen.length + 10;
  await waitFor('other checks', () => ticks.seen.length >= goal);
  t.strictSame(slow.seen, [], 'they ran while it was matching');
});

t.test('a combined check negotiates first, and again after any failure', async (t) => {
  const runner = openRunner(t);
  const port = await freePort();
  const serve = () =>
    serveTcp(t, (socket) => drained(socket).once('data', () => socket.end(REPLY)), { port });
  const server = await serve();
  const probe = { kind: 'combined', negotiate: httpProbe(), connects: 2, connectTimeoutMs: 30_000 };
  const seen = [];
  runner.schedule(
    checkOf(probe, server, { intervalMs: 10 }),
    ({ reason }) => seen.push(reason) === 4 && server.stop(),
  );
  await waitFor('a failure', () => seen.length >= 5);
  t.strictSame(seen.slice(0, 5), ['200 OK', 'connected', 'connected', '200 OK', 'connection refused']);
  await serve();
  t.equal(
    await waitFor('a pass', () => seen.slice(5).find((reason) => reason !== 'connection refused')),
    '200 OK',
  );
});

t.test('an idle connection', async (t) => {
  const runner = openRunner(t);
  const port = await freePort();
  const UP = 'pass: connection established';
  let server = await serveTcp(t, drained, { port });
  const { seen, stop } = runner.follow(idle(), server, { intervalMs: 3_600_000 });
  const next = async (action) => {
    await waitFor('a connection', () => server.sockets.size === 1 && seen.at(-1) === UP);
    const from = seen.length;
    action(...server.sockets);
    return waitFor('a result', () => seen[from], { everyMs: 60 });
  };
  t.equal(await next((socket) => socket.end('bye')), UP, 'a clean close is no failure');
  t.equal(await next((socket) => socket.resetAndDestroy()), 'fail: connection lost: connection reset');
  t.equal(await next(server.stop), 'fail: connection refused', 'a crash shows at once');
  server = await serveTcp(t, drained, { port });
  await eventually(t, 'it recovers', () => seen.at(-1), UP);
  stop();
  await eventually(t, 'stopping closes it', () => server.sockets.size, 0);

  const lenient = runner.follow(idle({ confirmLoss: true }), server);
  await waitFor('a connection', () => server.sockets.size === 1 && lenient.seen.length === 1);
  [...server.sockets][0].resetAndDestroy();
  await eventually(t, 'a reset can be forgiven', () => lenient.seen, [UP, UP]);
});

t.test('an idle connection does not spin on a server that accepts and closes', async (t) => {
  const server = await serveTcp(t, (socket) => socket.destroy());
  const clock = new FakeClock();
  const runner = openRunner(t, { clock });
  const { seen } = runner.follow(idle({ longestRetryMs: 60_000 }), server);
  await clock.advance(1);
  await eventually(t, 'it fails', () => seen.at(-1), 'fail: the server closes each connection at once');
  await runner.ask(httpProbe(), server);
  await eventually(t, 'and waits', () => server.accepted, 4);
  const from = seen.length;
  await clock.advance(650);
  await eventually(t, 'and does not pass in between', () => seen.slice(from), [seen[from - 1]]);
});

t.test("PyBal's UDP monitor", async (t) => {
  const clock = new FakeClock();
  const port = await freePort();
  const { seen } = openRunner(t, { clock }).follow({ kind: 'udp', quietMs: 5000 }, { port });
  await clock.advance(1);
  await eventually(t, 'a closed port fails', () => seen, ['fail: connection refused']);
  const sizes = [];
  await serveUdp(t, (bytes) => sizes.push(bytes.length), { port });
  await clock.advance(4900);
  t.equal(seen.at(-1), 'fail: connection refused', 'and stays down for a while');
  await clock.advance(1500);
  t.equal(seen.at(-1), 'pass: no ICMP error', 'silence passes');
  t.strictSame([...new Set(sizes)], [0]);
});

t.test('commands', async (t) => {
  const runner = openRunner(t);
  const shell = (script, probe, spec) =>
    runner.ask(command('/bin/sh', probe), {}, { args: ['-c', script], ...spec });
  t.equal(await shell('exit 0', {}, { timeoutMs: 0 }), 'pass: exit status 0');
  t.equal(await shell('exit 3'), 'fail: exit status 3');
  t.equal(await shell('kill -TERM $$'), 'fail: killed by SIGTERM');
  t.equal(
    await runner.ask(command('test'), {}, { args: ['$(a b)', '=', '$(a b)'] }),
    'pass: exit status 0',
    'no shell',
  );
  process.env.BALLAST_TEST_VARIABLE = 'set';
  t.match(await shell('test -n "$BALLAST_TEST_VARIABLE"'), /^pass/);
  t.match(await shell('test -n "$BALLAST_TEST_VARIABLE"', { inheritEnvironment: false }), /^fail/);
  await shell('echo one; echo two', { logOutput: true });
  t.strictSame(runner.log.lines.splice(0), ['info: sh for 127.0.0.1: one\\ntwo']);
  t.match(await shell('yes', { logOutput: true }, { timeoutMs: 200 }), /^fail: timed out/);
  t.ok(runner.log.lines.splice(0).join().length < 4000, 'a flood is cut');

  const missing = runner.follow(command('/no/such'), {}, { intervalMs: 10 });
  await waitFor('results', () => missing.seen.length >= 3);
  missing.stop();
  t.equal(missing.seen[0], 'inconclusive: cannot run /no/such: it does not exist');
  t.match(runner.log.lines, { length: 1, 0: /^warn: cannot run .*1 check not counted/ }, 'one warning');
});

t.test("a command's whole process group ends with the check", async (t) => {
  const folder = temporaryFolder(t);
  const clock = new FakeClock();
  const runner = openRunner(t, { clock });
  const isGone = (pid) =>
    !existsSync(`/proc/${pid}`) || /\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  for (const [end, expected] of [
    ['wait', 'fail: timed out after 1s waiting for the command to end'],
    ['exit', 'pass: exit status 0'],
  ]) {
    const args = ['-c', `trap '' TERM; sleep 100 & : >"${join(folder, end)}.$!"; ${end}`];
    const result = runner.once(
      checkOf(command('/bin/sh', { logOutput: true }), {}, { args, timeoutMs: 1000 }),
    );
    const name = await waitFor('its child', () => readdirSync(folder).find((each) => each.startsWith(end)));
    if (end === 'wait') await clock.advance(1021);
    t.equal(summary(await result), expected);
    await eventually(t, 'its child is gone', () => isGone(name.split('.')[1]), true);
  }
});

t.test('commands that hang take no slot from the others', async (t) => {
  const slots = new CommandSlots();
  let running = 0;
  const hung = Array.from({ length: 100 }, () => slots.request(true));
  for (const { granted } of hung) void granted.then(() => running++);
  await hung[COMMANDS_PER_QUEUE - 1].granted;
  await slots.request(false).granted;
  await slots.request(false).granted;
  t.equal(running, COMMANDS_PER_QUEUE);
  hung[COMMANDS_PER_QUEUE].release();
  hung[0].release();
  await hung[COMMANDS_PER_QUEUE + 1].granted;
  t.equal(running, COMMANDS_PER_QUEUE + 1, 'a withdrawn request is skipped');
});

t.test('a source port is not used again while IPVS may remember it', async (t) => {
  const clock = new FakeClock();
  const ports = new SourcePorts(clock, [5000, 5000]);
  t.equal(
    ports.take(() => false),
    undefined,
  );
  t.equal(
    ports.take(() => true),
    5000,
  );
  await clock.advance(500_000);
  t.equal(
    ports.take(() => true),
    undefined,
  );
  ports.release(5000);
  await clock.advance(120_000);
  t.equal(
    ports.take(() => true),
    undefined,
  );
  await clock.advance(11_000);
  t.equal(
    ports.take(() => true),
    5000,
  );
});
