// A director that has far more checks than processor time still answers, fails no healthy server, and says so.
import t from 'tap';
import { runDaemon } from '#support/daemon.js';
import { Host } from '#support/network.js';
import { httpsConfig, startTlsNginx, throttle, TLS_PORT } from '#support/overload.js';
import { BALLAST, run } from '#support/process.js';
import { eventually } from '#support/wait.js';

t.test('500 HTTPS checks on a quarter of a core', async (t) => {
  const host = new Host(t, 'director');
  await startTlsNginx(t, host, TLS_PORT);
  const doomed = await startTlsNginx(t, host, 8444);
  const config = (interval) => `${httpsConfig(499, interval)}\treal=127.2.0.1:8444 masq\n`;
  const args = ['--dataplane', 'proxy'];
  const daemon = await runDaemon(t, config('500ms'), { host, args, wait: false });
  const release = throttle(daemon);
  t.teardown(release);
  const ballast = (...words) => run([...BALLAST, ...words, '--state-dir', daemon.stateDir]);

  await daemon.printed(/the director is overloaded/, { timeoutMs: 180_000 });
  t.match(await ballast('status', '--problems'), { status: 0, stdout: /checks: the director is overloaded/ });
  t.match(await ballast('depool', '127.1.0.1'), { status: 0 });
  await daemon.printed(/\[director\] running/, { timeoutMs: 180_000 });
  await doomed.stop('SIGKILL');
  await daemon.printed(/127\.2\.0\.1:8444.*down/);
  const { services } = JSON.parse((await ballast('status', '--json')).stdout);
  const failed = services[0].servers.filter(({ checks }) => checks[0].failures > 0);
  t.strictSame(
    failed.map(({ host }) => host),
    ['127.2.0.1'],
    'only the dead server has ever failed',
  );

  await release();
  await daemon.reload(config(30));
  const problems = async () => JSON.parse((await ballast('status', '--json')).stdout).daemon.problems;
  await eventually(t, 'with time enough, the problem ends', problems, [], { everyMs: 2000 });
});
