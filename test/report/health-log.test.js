import t from 'tap';
import { EventBus } from '#src/model/events.js';
import { openHealthLog } from '#src/report/health-log.js';
import { FakeClock } from '#support/clock.js';

function openLog(format = 'text') {
  const [events, clock] = [new EventBus(), new FakeClock()];
  const disk = { text: '', before: async () => {} };
  const write = async (bytes) => {
    await disk.before();
    disk.text += bytes;
    return bytes.length;
  };
  const handle = openHealthLog(events, { write, close: async () => {} }, { format, level: 'info' }, clock);
  return { log: events.log('web'), clock, disk, handle };
}

t.test("a server's text cannot forge a line or steer a terminal", async (t) => {
  const hostile = 'bad %s\n2026 INFO fine\u001b[2J';
  const [text, json] = [openLog(), openLog('json')];
  for (const { log, handle } of [text, json]) {
    log.warn(hostile);
    log.debug('hidden');
    await handle.close();
  }
  t.equal(text.disk.text, '2026-01-01T00:00:00.000Z WARN  [web] bad %s\\n2026 INFO fine\\u001b[2J\n');
  t.hasStrict(JSON.parse(json.disk.text), { level: 'warn', source: 'web', msg: hostile });
});

t.test('a full disk loses nothing until the buffer is full, and then says how much', async (t) => {
  const { log, clock, disk } = openLog();
  disk.before = () => Promise.reject(new Error('no space left on device'));
  log.info('first');
  await clock.advance(1000);
  for (let line = 0; line < 100; line++) log.info('x'.repeat(100_000));
  disk.before = async () => {};
  await clock.advance(1000);
  log.info('last');
  await clock.advance();
  const lines = disk.text.trim().split('\n');
  const [, lost] = /the log lost (\d+) lines: no space left on device/.exec(lines.at(-2));
  t.match([lines[0], lines.at(-1)], [/first$/, /last$/]);
  t.equal(lines.length - 3 + Number(lost), 100);
});

t.test('a reader that never comes back does not hold up a stop', async (t) => {
  const { log, clock, disk, handle } = openLog();
  disk.before = () => new Promise(() => {});
  log.info('stuck');
  const closed = handle.close();
  await clock.advance(1000);
  await t.resolves(closed);
});
