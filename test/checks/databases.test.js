// Databases that hang or refuse. test/system/databases has the real ones.
import t from 'tap';
import { dropSessionAfterMs } from '#src/checks/services/sql.js';
import { openRunner, serveTcp, serviceProbe } from '#support/checks.js';
import { FakeClock } from '#support/clock.js';
import { waitFor } from '#support/wait.js';

const MINUTE_MS = 60_000;

t.test('a day of silence costs fewer sessions than MySQL allows connect errors', async (t) => {
  let sessions = 0;
  for (let outageMs = 0; outageMs < 24 * 60 * MINUTE_MS; outageMs += dropSessionAfterMs(outageMs)) sessions++;
  t.ok(sessions < 90, `${sessions} sessions`);
  t.equal(dropSessionAfterMs(170 * MINUTE_MS), 5 * MINUTE_MS);
});

t.test('behind a proxy that leaves connections hanging, new ones keep coming', async (t) => {
  const clock = new FakeClock();
  const times = [];
  const server = await serveTcp(t, () => times.push(clock.now()));
  const probe = serviceProbe('mysql', { login: 'u', request: 'SELECT 1' });
  openRunner(t, { clock }).follow(probe, server, { intervalMs: 10_000, timeoutMs: 9000 });
  await waitFor('16 connections', async () => times.length >= 16 || void (await clock.advance(1000)), {
    everyMs: 2,
  });
  const gapMs = times[15] - times[14];
  t.ok(gapMs >= 20_000 && gapMs <= 2 * MINUTE_MS, `${gapMs} ms between the last two`);
});

t.test('simpletcp says that MySQL has blocked the director', async (t) => {
  const refusal = Buffer.from('\x12\0\0\0\xff\x69\x04Host is blocked', 'latin1');
  const server = await serveTcp(t, (socket) => socket.resume().end(refusal));
  t.match(
    await openRunner(t).ask(serviceProbe('simpletcp'), server),
    /^pass: .*MySQL has blocked the director/,
  );
});
