// What the tests of restarts and of maintenance share.
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { VIP } from '#support/cluster.js';
import { PROJECT, run, temporaryFolder } from '#support/process.js';
import { ask, openClient } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';

const SERVICE = { address: VIP, port: 80 };
/** Enough for a start on a busy test machine. */
export const TIMEOUT = ['--timeout', '60s'];

/** A copy of the package. `install` puts another version in its place, whose program first runs `prelude`. */
export function installation(t) {
  const folder = temporaryFolder(t);
  const main = join(folder, 'dist/cli/ballast.js');
  cpSync(join(PROJECT, 'dist'), join(folder, 'dist'), { recursive: true });
  symlinkSync(join(PROJECT, 'node_modules'), join(folder, 'node_modules'));
  const manifest = JSON.parse(readFileSync(join(PROJECT, 'package.json'), 'utf8'));
  const source = readFileSync(main, 'utf8').replace(/^#!.*/, '');
  const install = (version, prelude = '') => {
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ ...manifest, version }));
    writeFileSync(main, `${prelude}\n${source}`);
  };
  install('1.0.0');
  return { program: [process.execPath, main], install };
}

/** A prelude for the daemon that takes over, and neither for the trial nor for commands. */
export const inNewDaemon = (code) => `if (process.env.BALLAST_RESTART_FD) { ${code} }`;

export function tryRestart(node, program, ...flags) {
  return run([...program, 'ha', 'restart', ...flags, '--state-dir', node.stateDir]);
}

/** Keeps one connection busy, and opens new ones. The result waits for more answers, and gives the failures so far. */
export function keepUsing(t, client) {
  const connection = openClient(client, { ...SERVICE, timeoutMs: 60_000 });
  const failures = [];
  let using = true;
  const loops = [() => connection.ask(), () => ask(client, { ...SERVICE, timeoutMs: 60_000 })].map(
    (request) => {
      const loop = { rounds: 0 };
      loop.ended = (async () => {
        for (; using; loop.rounds++, await sleep(20))
          await request().catch((error) => failures.push(error.message));
      })();
      return loop;
    },
  );
  t.teardown(async () => {
    using = false;
    await Promise.all(loops.map(({ ended }) => ended));
    connection.close();
  });
  return async () => {
    const before = loops.map(({ rounds }) => rounds);
    await waitFor('more requests', () => loops.every(({ rounds }, index) => rounds > before[index] + 2));
    return [...new Set(failures)];
  };
}

/** The seconds that the kernel will keep a node's address, or `forever`. Undefined if it does not have it. */
export function lifetimeOn({ host }, address = VIP) {
  const [, lifetime] =
    new RegExp(` ${address}/.*\\n\\s*valid_lft (\\d+|forever)`).exec(host.ip('addr show')) ?? [];
  return /\d/.test(lifetime) ? Number(lifetime) : lifetime;
}

/** The nodes on which a resource of ocf:heartbeat:Dummy runs. */
export function dummyOn(nodes, id) {
  return nodes.filter(({ folder }) => existsSync(join(folder, `Dummy-${id}.state`))).map(({ name }) => name);
}
