import t from 'tap';
import { Attempt } from '#src/checks/attempt.js';
import { TimerWheel } from '#src/checks/timer-wheel.js';
import { TickPacer } from '#src/daemon/ha/tick-pacer.js';
import { checkOf, httpProbe, summary } from '#support/checks.js';
import { FakeClock } from '#support/clock.js';

/** Each tick stalls the clock and asks for the next. `begun` has the times at which they began. */
function tickBackToBack(clock, pacer, durationsMs) {
  const begun = [];
  const tick = () => {
    begun.push(clock.now());
    clock.stall(durationsMs[begun.length - 1]);
    if (begun.length < durationsMs.length) pacer.soon(tick);
  };
  pacer.soon(tick);
  return begun;
}

async function beginningsOf(durationsMs, { urgentFrom = Infinity } = {}) {
  const timers = new FakeClock();
  let stalledMs = 0;
  const clock = { ...timers, now: () => timers.now() + stalledMs, stall: (ms) => (stalledMs += ms) };
  const begun = tickBackToBack(clock, new TickPacer(clock, () => clock.now() >= urgentFrom), durationsMs);
  while (begun.length < durationsMs.length) await timers.advance(timers.pendingTimers > 0 ? 20 : 0);
  return begun;
}

t.test('a long tick is followed by a rest of its length, up to a second', async (t) => {
  t.strictSame(await beginningsOf([99, 99, 0]), [0, 99, 198], 'short ones are not delayed');
  t.strictSame(await beginningsOf([100, 700, 5, 0]), [0, 200, 1600, 1605]);
  t.strictSame(await beginningsOf([30_000, 0]), [0, 31_000]);
});

t.test('urgency ends a rest that has begun, and allows no other', async (t) => {
  t.strictSame(await beginningsOf([900, 900, 0], { urgentFrom: 1000 }), [0, 1000, 1900]);
});

/** A check with a timeout of a second, during 50 placements. Its server answers each request in 20 ms. */
async function checkDuringPlacements({ tickMs, exchanges, rests = true }) {
  const clock = new FakeClock();
  const context = { check: checkOf(httpProbe()), runtime: { clock, timers: new TimerWheel(clock) } };
  let found;
  const attempt = new Attempt(context, 1000, (result) => (found = summary(result)));
  const exchange = (left) =>
    left === 0
      ? attempt.finish({ outcome: 'pass', reason: 'answered' })
      : attempt.after(20, () => exchange(left - 1));
  exchange(exchanges);
  tickBackToBack(clock, new TickPacer(clock, () => !rests), Array(50).fill(tickMs));
  await clock.advance(Infinity);
  return found;
}

t.test('placements that follow each other fail no check of a healthy server', async (t) => {
  for (const tickMs of [100, 300, 1000, 3000]) {
    t.equal(await checkDuringPlacements({ tickMs, exchanges: 25 }), 'pass: answered', `of ${tickMs} ms`);
    t.match(
      await checkDuringPlacements({ tickMs, exchanges: 25, rests: false }),
      /timed out/,
      'without rests',
    );
  }
  t.match(
    await checkDuringPlacements({ tickMs: 1000, exchanges: Infinity }),
    /timed out/,
    'a hung one fails',
  );
});
