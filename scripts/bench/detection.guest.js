// A server is killed: how long the kernel goes on choosing it, and how many requests fail meanwhile.
import { setTimeout as sleep } from 'node:timers/promises';
import { buildLab, VIP } from '#support/lab.js';
import { ask } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';
import { ballast, keepalived, ldirectord } from './directors/directors.js';
import { kernelTable, startNginx } from './directors/site.js';
import { report, rounds, scoped } from './harness.js';

const INTERVAL_MS = 1000;
const REQUESTS_A_SECOND = 200;
const [VICTIM, HEALTHY, HUNG] = [8001, [8002, 8003], [8011, 8012, 8013, 8014, 8015]];
// ldirectord waits for each hung server in turn, so a round takes it over twenty seconds.
const CONTENDERS = {
  'ballast, idleconnection': [ballast({ globals: ['idleconnection=yes'] }), rounds(11)],
  ballast: [ballast(), rounds(11)],
  keepalived: [keepalived, rounds(11)],
  ldirectord: [ldirectord, rounds(3)],
};

/** Requests at a steady rate, whatever becomes of the earlier ones. `stop` resolves to how many failed. */
function offerLoad(client, target) {
  const startedAt = performance.now();
  const outcomes = [];
  const timer = setInterval(() => {
    const due = Math.min(((performance.now() - startedAt) / 1000) * REQUESTS_A_SECOND, 10_000);
    while (outcomes.length < due)
      outcomes.push(ask(client, { ...target, timeoutMs: 3000 }).catch(() => 'failed'));
  }, 1000 / REQUESTS_A_SECOND);
  return async () => {
    clearInterval(timer);
    return (await Promise.all(outcomes)).filter((outcome) => outcome === 'failed').length;
  };
}

async function measure(t, prepare, count) {
  const { client, director, servers } = await buildLab(t, { servers: 1 });
  const [{ host, address }] = servers;
  await startNginx(t, host, HEALTHY);
  (await startNginx(t, host, HUNG)).signal('SIGSTOP');
  const service = {
    ...{ address: VIP.nat, port: 80 },
    servers: [VICTIM, ...HEALTHY, ...HUNG].map((port) => ({ address, port })),
  };
  const table = kernelTable(t, director);
  const chosen = () => table.weight(service, { address, port: VICTIM }) > 0;
  prepare(t, { check: 'http', intervalSeconds: 1, timeoutSeconds: 2, services: [service] }).launch(director);

  // A server returns just after a check, so even steps from there cover every moment of the interval alike.
  const killAndWait = async (step, loaded) => {
    const victim = await startNginx(t, host, [VICTIM]);
    await waitFor('the server to return', chosen, { everyMs: 5 });
    const killAt = performance.now() + INTERVAL_MS * (1 + (step + 0.5) / count);
    const stopLoad = loaded && offerLoad(client, service);
    await sleep(killAt - performance.now());
    const killedAt = performance.now();
    victim.signal('SIGKILL');
    await waitFor('the server to leave', () => !chosen(), { everyMs: loaded ? 20 : 1 });
    const tookMs = performance.now() - killedAt;
    await victim.exited;
    return loaded ? stopLoad() : tookMs;
  };
  await killAndWait(0, false);
  const [times, failures] = [[], []];
  for (let step = 0; step < count; step++) times.push(await killAndWait(step, false));
  for (let step = 0; step < count; step++) failures.push(await killAndWait(step, true));
  return { times, failures };
}

const [times, failures] = [{}, {}];
for (const [name, [prepare, count]] of Object.entries(CONTENDERS)) {
  ({ times: times[name], failures: failures[name] } = await scoped((t) => measure(t, prepare, count)));
}
report('Server killed until the kernel stops choosing it', 'ms', times, {
  against: 'keepalived',
  target: 'with idleconnection 0.05 x keepalived, without it 1 x',
});
report(`Requests that fail, of ${REQUESTS_A_SECOND} a second over three servers`, 'requests', failures, {
  against: 'keepalived',
  target: 'with idleconnection 0.1 x keepalived',
});
