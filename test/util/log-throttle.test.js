import t from 'tap';
import { LogThrottle, throttledLog } from '#src/util/log-throttle.js';
import { makeLog } from '#src/util/log.js';

t.test('a key is logged once in a period, and again after a reset', async (t) => {
  let now = 0;
  const throttle = new LogThrottle({ now: () => now }, { mostLines: 2 });
  const allowed = (...keys) => keys.filter((key) => throttle.allows(key));
  t.strictSame(allowed('a', 'a', 'b', 'c'), ['a', 'b']);
  now = 59_999;
  t.strictSame(allowed('a', 'c'), []);
  now = 60_000;
  t.strictSame(allowed('c', 'c'), ['c']);
  throttle.reset();
  t.strictSame(allowed('c'), ['c']);
});

t.test('the last line that a throttled log takes says so', async (t) => {
  const lines = [];
  const log = throttledLog(
    makeLog((_, message) => lines.push(message)),
    { now: () => 0 },
  );
  for (let count = 0; count < 30; count++) log.warn('refused');
  t.strictSame(lines, [...Array(19).fill('refused'), 'refused (no more like this for a minute)']);
});
