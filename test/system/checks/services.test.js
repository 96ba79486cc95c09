// Every service check against a real server, through `ballast probe`: up, asked wrongly, and stopped.
import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Host } from '#support/network.js';
import { BALLAST, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { CASES, configOf, FAMILIES } from './cases.js';
import { SERVERS } from './servers.js';

async function probe(host, path) {
  // Postfix refuses a host name like this one.
  const named = ['unshare', '-u', 'sh', '-c', 'hostname director && exec "$@"', 'sh'];
  const { stdout, output } = await host.run([...named, ...BALLAST, 'probe', '--json', path]);
  if (!stdout) throw new Error(output);
  return JSON.parse(stdout).results.map(({ verdict, reason }) => `${verdict}: ${reason}`);
}

const only = process.argv.slice(2);
for (const [names, cases] of Object.entries(CASES)) {
  if (only.length > 0 && !only.some((name) => names.includes(name))) continue;
  t.test(names, async (t) => {
    const [host, folder] = [new Host(t, 'servers'), temporaryFolder(t)];
    chmodSync(folder, 0o755);
    const running = [];
    for (const name of names.split(' ')) {
      for (const argv of await SERVERS[name](folder)) running.push(host.start(argv, { cwd: folder }));
    }
    const listening = async () => (await host.mustRun(['ss', '-Hlntu'])).match(/:\d+(?= )/g) ?? [];
    await waitFor(
      'the ports',
      async () => {
        const open = await listening();
        return cases.every(([, port]) => open.includes(`:${port}`));
      },
      { everyMs: 200 },
    );

    const path = join(folder, 'ldirectord.cf');
    writeFileSync(path, configOf(cases));
    const caseOf = (index) => cases[Math.floor(index / FAMILIES.length)];
    // A port may open before its server is ready.
    let found;
    for (let tries = 0; tries < 5 && !found?.every((each, index) => caseOf(index)[3].test(each)); tries++) {
      found = await probe(host, path);
    }
    t.equal(found.length, cases.length * FAMILIES.length);
    found.forEach((each, index) =>
      t.match(each, caseOf(index)[3], `${caseOf(index)[0]}, IPv${index % 2 ? 6 : 4}: ${each}`),
    );
    t.notMatch(found.join(), /sésame|wrong-password/, 'no password is shown');
    if (names === 'mariadb')
      t.notMatch(running[0].output, /Aborted connection \d+ to db: 'shop'/, 'sessions end well');

    if (names.startsWith('nginx'))
      t.notMatch(running[0].output, /.*while sending.*/, 'large pages are read out');
    if (names === 'postfix')
      t.notMatch(running[0].output, /.*(?:lost connection|SSL_accept error|reject:).*/, 'sessions end well');

    for (const server of running) process.kill(-server.pid, 'SIGTERM');
    await waitFor('the ports to close', async () => (await listening()).length === 0, { everyMs: 200 });
    t.strictSame([...new Set(await probe(host, path))], ['down: connection refused'], 'stopped');
    await Promise.all(running.map(({ exited }) => exited));
  });
}
