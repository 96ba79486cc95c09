import t from 'tap';
import { Pacer } from '#src/checks/pacer.js';
import { FakeClock } from '#support/clock.js';
import { recordingLog } from '#support/log.js';

/** Checks at 1 s on a thread that each reply keeps busy for `costMs`. `latencyMs` may be Infinity. */
function simulate({ count, costMs, latencyMs }) {
  const [clock, log] = [new FakeClock(), recordingLog()];
  const site = { clock, log, costMs, busyMs: 0, running: 0, peak: 0, runs: Array(count).fill(0) };
  const pacer = new Pacer(clock, log, () => clock.now() - site.busyMs);
  site.runs.forEach((_, index) => {
    const reply = () => {
      clock.stall(site.costMs);
      site.busyMs += site.costMs;
      site.running--;
      pacer.finished(check);
      clock.after(1000, () => pacer.addDue(check, clock.now()));
    };
    const check = {
      begin() {
        site.runs[index]++;
        site.peak = Math.max(site.peak, ++site.running);
        clock.after(latencyMs, reply);
      },
    };
    pacer.addFirst(check, true);
  });
  return site;
}

t.test(
  'costly checks run a few at a time and in turn, and the overload is reported while it lasts',
  async (t) => {
    const site = simulate({ count: 300, costMs: 10, latencyMs: 1 });
    await site.clock.advance(3000);
    site.peak = 0;
    await site.clock.advance(12_000);
    t.ok(site.peak <= 8, `at most ${site.peak} at once`);
    t.ok(
      Math.max(...site.runs) - Math.min(...site.runs) <= 4 && Math.min(...site.runs) >= 3,
      'none is starved',
    );
    t.ok(site.busyMs > 12_000, 'the thread is kept at work');
    t.match(site.log.lines, [/^warn: the director is overloaded, with \d+ checks waiting/]);

    site.costMs = 0.1;
    await site.clock.advance(13_000);
    t.strictSame(site.log.lines.slice(1), ['info: the director is no longer overloaded']);
  },
);

t.test('slow and hung servers are no overload', async (t) => {
  for (const latencyMs of [150, Infinity]) {
    const site = simulate({ count: 500, costMs: 0.05, latencyMs });
    await site.clock.advance(1500);
    t.equal(Math.min(...site.runs), 1, 'all first checks have begun');
    await site.clock.advance(6000);
    t.strictSame(site.log.lines, []);
  }
});
