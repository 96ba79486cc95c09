// The CPU time of the whole program, divided by its checks, with 2,000 servers at 1 s. One nginx on the loopback
// answers for them all, so each contender is also charged the kernel's work for the server's side.
// BALLAST_BENCH_SERVERS sets another size.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryFolder } from '#support/process.js';
import { ask } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';
import { ballast, keepalived } from './directors/directors.js';
import { loopbackSite } from './directors/site.js';
import { connectionsStarted, cpuSeconds } from './directors/usage.js';
import { report, rounds, scoped } from './harness.js';

const SERVERS = Number(process.env.BALLAST_BENCH_SERVERS ?? 2000);
/** Long enough for Ballast's code to be compiled, and for all to have spread their checks. */
const WARM_UP_ROUNDS = 8;
const MEASURE_MS = 8000;

/** One thread is its cheapest way to check. */
function haproxy(t, { check, intervalSeconds, services }) {
  const path = join(temporaryFolder(t), 'haproxy.cfg');
  const backend = ({ servers }, index) => [
    `backend b${index}`,
    ...(check === 'http' ? ['option httpchk GET /'] : []),
    ...servers.map(
      ({ address, port }) => `server ${address} ${address}:${port} check inter ${intervalSeconds}s`,
    ),
  ];
  const lines = [
    ...['global', 'nbthread 1', 'maxconn 100', 'defaults', 'mode tcp'],
    ...['connect', 'client', 'server'].map((name) => `timeout ${name} 60s`),
    ...['frontend front', 'bind 127.0.0.1:80', 'default_backend b0', ...services.flatMap(backend)],
  ];
  writeFileSync(path, `${lines.join('\n')}\n`);
  return { launch: (host) => host.start(['haproxy', '-db', '-f', path]) };
}

const args = ['--dataplane', 'proxy'];
const contenders = { haproxy, ballast: ballast({ args }) };
// keepalived does not check without IPVS.
if (existsSync('/proc/net/ip_vs')) contenders.keepalived = keepalived;
else console.log('This kernel has no IPVS loaded, so keepalived is left out.');

const WORK = {
  connect: { contenders, target: "at most 1.25 times HAProxy's" },
  http: {
    contenders: {
      ...contenders,
      'ballast, httpkeepalive': ballast({ args, globals: ['httpkeepalive=yes'] }),
    },
    target: "at most 1.25 times HAProxy's; 0.8 times with httpkeepalive",
  },
};

function microsecondsPerCheck(prepare, check) {
  return scoped(async (t) => {
    const { host, site } = await loopbackSite(t, SERVERS, 1);
    const program = prepare(t, { ...site, check }).launch(host);
    // A connect check ends before nginx learns of it.
    const checksDone = async () =>
      check === 'connect'
        ? connectionsStarted(host)
        : Number(/\d+ \d+ (\d+)/.exec(await ask(host, { address: '127.0.0.1', port: 8080 }, '/status'))[1]);
    await waitFor('a warm start', async () => (await checksDone()) >= WARM_UP_ROUNDS * SERVERS, {
      everyMs: 500,
    });
    const [checksBefore, cpuBefore] = [await checksDone(), cpuSeconds(program.pid)];
    await sleep(MEASURE_MS);
    return (1e6 * (cpuSeconds(program.pid) - cpuBefore)) / ((await checksDone()) - checksBefore);
  });
}

for (const [check, work] of Object.entries(WORK)) {
  const samples = {};
  for (let round = 0; round < rounds(3); round++) {
    for (const [name, prepare] of Object.entries(work.contenders)) {
      (samples[name] ??= []).push(await microsecondsPerCheck(prepare, check));
    }
  }
  const title = `CPU for one ${check} check, ${SERVERS} servers at 1 s`;
  report(title, 'microseconds', samples, { against: 'haproxy', target: work.target });
}
