// The client commands as an operator types them, against the proxy and servers on loopback.
import { appendFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { BALLAST, freePort, PROJECT, run, start } from '#support/process.js';
import { openClient, serveName } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';
import { section, startDaemon } from '../control/site.js';

const servers = {};
for (const name of 'ab') {
  servers[name] = await serveName(t, undefined, name, { port: await freePort(), addresses: ['127.0.0.1'] });
}
const [a, b] = Object.values(servers).map(({ port }) => `127.0.0.1:${port}`);
const target = { address: '127.0.0.1', port: await freePort() };
const config = (weight) =>
  section(
    `virtual=127.0.0.1:${target.port}`,
    ['servicename=web', `real=${a} masq ${weight}`, `real=${b} masq`, 'scheduler=rr', 'depoolthreshold=0.5'],
    ['service=http', 'request="/health"', 'checkinterval=200ms', 'negotiatetimeout=30'],
  );
const site = await startDaemon(t, config(1), { dataplane: 'proxy' });
const { ballast } = site;
const inBackground = (t, ...args) => start(t, [...BALLAST, ...args, '--state-dir', site.stateDir]);
const stateOf = (index) => site.daemon.director.status()[0].servers[index];

async function connectionTo(t, name) {
  const client = openClient(undefined, target);
  t.teardown(client.close);
  return (await client.ask()) === name ? client : (client.close(), connectionTo(t, name));
}

t.test('status says why a server gets no traffic, and pool --wait waits for it', async (t) => {
  await ballast('depool', b, '--reason', 'new \x1b[2Jdisk', '--for', '1h');
  servers.b.healthy = false;
  await waitFor('b to fail', () => stateOf(1).health === 'down');
  const { stdout } = await ballast('status', b);
  t.match(stdout, /^1 of 1 service ready, 1 of 2 servers pooled, 1 taken out$/m);
  t.match(stdout, /depooled +\d+s +0\/1 .* depooled by .*: new \\u001b\[2Jdisk; http: .*503/);
  t.match(stdout, /override {2}depool by .* ends in 5\dm/);
  t.notMatch(stdout, '\x1b');

  t.match(await ballast('pool', b, '--timeout', '500ms'), {
    status: 1,
    stderr: /did not pass .*503.*nothing has changed/,
  });
  servers.b.healthy = true;
  t.match(await ballast('pool', b, '--wait'), { status: 0, stdout: `web ${b} is up at weight 1` });
});

t.test('drain waits for the open connections, or for its deadline', async (t) => {
  const first = await connectionTo(t, 'a');
  const drain = inBackground(t, 'drain', a);
  await drain.printed(/draining, .* left: web \S+ has 1 connection/);
  t.equal(await first.ask(), 'a');
  t.match(await ballast('depool', b), { status: 1, stderr: /depool threshold.*--force/ });
  t.ok(drain.running);
  first.close();
  t.equal(await drain.exited, 0);
  await drain.printed(/ is drained /);

  await site.daemon.director.override({
    action: 'pool',
    selector: { host: '127.0.0.1' },
    reason: '',
    by: 'test',
  });
  await connectionTo(t, 'a');
  const late = await ballast('drain', a, '--timeout', '1500ms', '--json');
  t.match(late, { status: 0, stderr: /left the table at its deadline, with 1 connection/ });
  t.has(JSON.parse(late.stdout), { services: [{ servers: [{ state: 'drained', live: null }] }] });
  await ballast('pool', a);
});

t.test('weight, events, reload and plan --diff', async (t) => {
  const events = inBackground(t, 'events', '--json', '--server', a);
  t.match(await ballast('weight', b, '5'), { status: 0, stdout: /at weight 5/ });
  await events.printed(/"source":"operator","message":".*: weight 127.0.0.1 port \d+ 5"/);

  writeFileSync(site.path, config(3));
  t.match((await ballast('plan', '--diff', site.path)).stdout, new RegExp(`^-e -t \\S+ -r ${a} -m -w 3\n`));
  t.match(await ballast('reload'), { status: 0, stdout: /weight.*\nreloaded: 1 change\n$/ });
  appendFileSync(site.path, '\tschedular=rr\n');
  t.match(await ballast('reload'), {
    status: 2,
    stdout: /^$/,
    stderr: /service.cf:\d+: .*schedular.*\n.*refused/,
  });
  t.match(await ballast('doctor'), { status: 0, stdout: /^warning +config +the last reload was refused/m });
});

t.test('every client takes the state folder from the environment', async (t) => {
  const env = { ...process.env, BALLAST_STATE_DIR: site.stateDir };
  writeFileSync(site.path, config(3));
  for (const args of [['status'], ['doctor'], ['plan', '--diff', site.path]]) {
    t.match(await run([...BALLAST, ...args], { env }), { status: 0 }, args[0]);
  }
  const program = `import('ballast').then(async ({ connect }) => process.exit((await connect().status()).services.length + 6))`;
  t.match(await run([process.execPath, '-e', program], { env, cwd: PROJECT }), { status: 7 }, 'connect()');
});

t.test('mistakes, and a daemon that goes and comes back', async (t) => {
  t.match(await ballast('status', 'nothing'), {
    status: 1,
    stderr: /no server or service matches "nothing"/,
  });
  t.match(await ballast('drain', a, '--for', 'soon'), { status: 2, stderr: /such as 500ms/ });

  writeFileSync(site.path, config(1));
  const watch = inBackground(t, 'status', '--watch', '--json', '--interval', '200ms');
  await watch.printed(/"phase":"running"/);
  await site.daemon.stop('stop');
  await watch.printed(/no daemon is running/);
  t.match(await run([...BALLAST, 'status'], { env: { BALLAST_STATE_DIR: site.stateDir } }), {
    status: 1,
    stderr: site.stateDir,
  });
  await site.start();
  await watch.printed(/"phase":"running"/, { from: watch.output.length });
  t.equal(await watch.stop('SIGINT'), 0);
});
