import t from 'tap';
import { openHealthLog } from '#src/report/health-log.js';
import { checkSpec } from '#support/model.js';
import { Rig } from '../director/rig.js';

const FETCH = checkSpec({ name: 'ProxyFetch', probe: { kind: 'http' } });
const IDLE = checkSpec({ name: 'IdleConnection', probe: { kind: 'idle' } });

/** `take` gives the lines since its last call, without their time and service. */
async function startLogged(checks, everyFetch) {
  const rig = new Rig();
  let text = '';
  const write = async (bytes) => ((text += bytes), bytes.length);
  openHealthLog(rig.events, { write }, { format: 'text', level: 'info' }, rig.clock);
  await rig.startPool({ a: 1, b: 2 }, { checks, pybalLog: { everyFetch } });
  const take = () => {
    const lines = [...text.matchAll(/^\S+ (\w+) +\[web\] (.*)$/gm)].map(
      ([, level, line]) => `${level} ${line}`,
    );
    text = '';
    return lines.filter((line) => !/ready:/.test(line));
  };
  return { rig, take };
}

t.test('a failure, the threshold and a recovery read as in PyBal', async (t) => {
  const { rig, take } = await startLogged([FETCH], true);
  t.strictSame(
    take().filter((line) => /\ba\b/.test(line) && !line.includes('.98')),
    [
      'INFO New enabled server a, weight 1',
      'INFO [ProxyFetch] a (enabled/up/not pooled): Fetch successful, 0.001 s',
      'INFO a:80 (enabled/up/pooled): passing its checks',
      "INFO ['-a -t 192.0.2.1:80 -r 198.51.100.97:80 -m -w 1']",
    ],
  );
  await rig.check({ a: 'fail' });
  t.strictSame(take().sort(), [
    'ERROR Monitoring instance ProxyFetch reports server a (enabled/up/pooled) down: it would fail',
    "INFO ['-d -t 192.0.2.1:80 -r 198.51.100.97:80']",
    'INFO [ProxyFetch] b (enabled/up/pooled): Fetch successful, 0.001 s',
    'WARN [ProxyFetch] a (enabled/up/pooled): Fetch failed, 0.001 s',
    'WARN a:80 (enabled/down/not pooled): ProxyFetch check failed: it would fail',
  ]);
  await rig.check({ b: 'fail' });
  await rig.check();
  const lines = take();
  t.strictSame(
    lines.filter((line) => line.includes('Could not')),
    ['ERROR Could not depool server b because of too many down!'],
  );
  t.equal(lines.at(-1), 'WARN [ProxyFetch] b (enabled/down/pooled): Fetch failed, 0.001 s');
  await rig.check({ a: 'pass' });
  t.ok(take().includes('INFO Server a (enabled/down/not pooled) is up'));
});

t.test('edits of the pool are logged, and routine results only on request', async (t) => {
  const { rig, take } = await startLogged([FETCH, IDLE], false);
  t.ok(take().includes('INFO [IdleConnection] a (enabled/up/not pooled): Connection established.'));
  await rig.check();
  t.strictSame(take(), []);
  await rig.editPool({ a: 5, c: -1 });
  t.strictSame(
    take().filter((line) => / server /.test(line)),
    [
      'INFO Removing server b (no longer found in new configuration)',
      'INFO Merged enabled server a, weight 5',
      'INFO New disabled server c, weight 1',
    ],
  );
  await rig.check({ c: 'fail' });
  t.match(
    take().join('\n'),
    /\[IdleConnection\] c \(disabled\/.*\): Connection to 198.51.100.99:80 failed\./,
  );
});
