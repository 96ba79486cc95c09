// The memory of an idle daemon with ten servers, and how long a client command takes, each beside a bare Node.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { runDaemon } from '#support/daemon.js';
import { BALLAST, freePort, mustRun, start } from '#support/process.js';
import { serveName } from '#support/traffic.js';
import { report, rounds, scoped } from './harness.js';

const SERVERS = 10;
const IDLE_MS = 1000 * Number(process.env.BALLAST_BENCH_IDLE_SECONDS ?? 30);

// With this set, every Node first parses certificates, which would flatter the ratios.
delete process.env.NODE_EXTRA_CA_CERTS;

const residentMegabytes = ({ pid }) =>
  (/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] * 1024) / 1e6;

async function startServers(t) {
  const ports = [];
  while (ports.length < SERVERS) {
    ports.push(
      (await serveName(t, undefined, 'web', { port: await freePort(), addresses: ['127.0.0.1'] })).port,
    );
  }
  return ports;
}

async function startDaemon(t, ports, args = []) {
  const lines = [
    ...ports.map((port) => `real=127.0.0.1:${port} masq`),
    ...['service=http', 'checktype=negotiate', 'request="/health"', 'checkinterval=1'],
  ];
  const config = `virtual=127.0.0.1:${await freePort()}\n${lines.map((line) => `\t${line}\n`).join('')}`;
  return runDaemon(t, config, { args: ['--dataplane', 'proxy', ...args] });
}

async function measureMemory(t) {
  const ports = await startServers(t);
  const listen = `127.0.0.1:${await freePort()}`;
  const [idle, asked] = [await startDaemon(t, ports), await startDaemon(t, ports)];
  const watched = await startDaemon(t, ports, ['--listen', listen]);
  for (const { stateDir } of [asked, watched]) await mustRun([...BALLAST, 'status', '--state-dir', stateDir]);
  await (await fetch(`http://${listen}/metrics`)).text();
  const node = start(t, [process.execPath, '-e', 'setInterval(() => {}, 1000)']);
  await sleep(IDLE_MS);
  return Object.entries({ node, idle, 'after status': asked, 'after status and a scrape': watched }).map(
    ([name, program]) => [name, residentMegabytes(program)],
  );
}

function timeOf([command, ...args]) {
  const startedAt = performance.now();
  const { status, stderr } = spawnSync(command, args);
  if (status !== 0) throw new Error(`${args.join(' ')} failed: ${stderr}`);
  return performance.now() - startedAt;
}

async function measureCommands(t) {
  const ports = await startServers(t);
  const { stateDir } = await startDaemon(t, ports);
  const ballast = (...args) => [...BALLAST, ...args, '--state-dir', stateDir];
  const commands = Object.entries({
    node: [process.execPath, '-e', ''],
    status: ballast('status'),
    depool: ballast('depool', `127.0.0.1:${ports[0]}`),
    pool: ballast('pool', `127.0.0.1:${ports[0]}`),
  });
  const samples = Object.fromEntries(commands.map(([name]) => [name, []]));
  // The first round fills the page cache, and has the daemon load its gRPC server.
  for (let round = 0; round <= rounds(30); round++) {
    for (const [name, argv] of commands) samples[name].push(timeOf(argv));
    if (round === 0) for (const values of Object.values(samples)) values.pop();
    // The servers live in this process, and must answer their checks.
    await sleep(20);
  }
  return samples;
}

const memory = {};
for (let round = 0; round < rounds(3); round++) {
  for (const [name, megabytes] of await scoped(measureMemory)) (memory[name] ??= []).push(megabytes);
}
report(
  `Resident memory after ${IDLE_MS / 1000} s, with ${SERVERS} servers checked by HTTP each second`,
  'MB',
  memory,
  {
    against: 'node',
    target: 'an idle daemon within 80 MB',
  },
);
report('A client command, from start to exit', 'ms', await scoped(measureCommands), {
  against: 'node',
  target: 'within 3 times a bare node',
});
