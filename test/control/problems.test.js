import t from 'tap';
import { logAbout } from '#src/util/log.js';
import { startDaemon, unchecked } from './site.js';

t.test('a standing problem is logged once each way, and shows everywhere meanwhile', async (t) => {
  const site = await startDaemon(t, unchecked('web', 1, 1), { http: true });
  const get = async (path) => {
    const reply = await fetch(site.url + path);
    return `${reply.status} ${await reply.text()}`;
  };
  const log = logAbout('disk 1', site.events.log('test'));
  log.raise('space', { severity: 'error', message: 'nearly full', fix: 'delete files' });
  log.raise('space', { severity: 'error', message: 'full', fix: 'delete files', fails: 'readiness' });

  const { stdout } = await site.ballast('status', '--problems');
  t.match(stdout, /^error for \d+s: test: disk 1: full\n {2}fix: delete files$/m);
  t.notMatch(stdout, /No server or service has a problem/);
  t.match(await site.ballast('doctor'), { status: 1, stdout: /error +daemon +test: disk 1: full/ });
  t.match(JSON.parse((await get('/dashboard/view')).slice(4)).daemon, {
    problems: [{ source: 'test', kind: 'space', severity: 'error', message: 'disk 1: full' }],
    problemCount: 1,
  });
  t.match(await get('/metrics'), 'ballast_problem_active{source="test",kind="space",severity="error"} 1');
  t.equal(await get('/readyz'), '503 not ready\ndisk 1: full\n');
  t.equal(await get('/healthz'), '200 ok\n');

  log.clear('space');
  log.clear('space');
  t.strictSame(
    site.notices.filter((line) => line.startsWith('[test]')),
    ['[test] disk 1: nearly full', '[test] resolved: disk 1: full'],
  );
  t.match(await get('/metrics'), 'ballast_problems{severity="error"} 0');
  t.equal(await get('/readyz'), '200 ready\n');
});
