// How long commands and scrapes take while 500 HTTPS checks at 1 s overload a quarter of a core.
import { runDaemon } from '#support/daemon.js';
import { Host } from '#support/network.js';
import { httpsConfig, startTlsNginx, throttle, TLS_PORT } from '#support/overload.js';
import { BALLAST, mustRun } from '#support/process.js';
import { report, rounds, scoped } from './harness.js';

await scoped(async (t) => {
  const host = new Host(t, 'director');
  await startTlsNginx(t, host, TLS_PORT);
  const args = ['--dataplane', 'proxy', '--listen', '127.0.0.1:9090'];
  const daemon = await runDaemon(t, httpsConfig(500, 1), { host, args, wait: false });
  t.teardown(throttle(daemon));
  await daemon.printed(/the director is overloaded/);

  const ballast = (...words) => mustRun([...BALLAST, ...words, '--state-dir', daemon.stateDir]);
  const actions = {
    status: () => ballast('status'),
    weight: (round) => ballast('weight', '127.1.0.1', String(2 + round)),
    scrape: () =>
      mustRun(
        host.command(['curl', '--silent', '--fail', '--noproxy', '*', 'http://127.0.0.1:9090/metrics']),
      ),
  };
  const samples = { status: [], weight: [], scrape: [] };
  for (let round = 0; round < rounds(9); round++) {
    for (const [name, action] of Object.entries(actions)) {
      const startedAt = performance.now();
      await action(round);
      samples[name].push(performance.now() - startedAt);
    }
  }
  report('Until an overloaded director has answered', 'ms', samples, { target: 'each under 3000' });
  const [{ servers }] = JSON.parse(await ballast('status', '--json')).services;
  const failures = servers.reduce((sum, { checks }) => sum + checks[0].failures, 0);
  report('Failed checks of healthy servers', 'count', { ballast: [failures] }, { target: '0' });
});
