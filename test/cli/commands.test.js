import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { BALLAST, freePort, run, start, temporaryFolder } from '#support/process.js';
import { ask, serveName, tally } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

const ballast = (...args) => run([...BALLAST, ...args]);

function configFile(t, text) {
  const path = join(temporaryFolder(t), 'site.cf');
  writeFileSync(path, text);
  return path;
}

t.test('a wrong command line gets a hint and status 2', async (t) => {
  t.match(await ballast('chek'), { status: 2, stderr: /did you mean "check"/ });
  t.match(await ballast('run', 'x.cf', '--dataplane', 'dpdk'), { status: 2, stderr: /ipvs, proxy/ });
  t.match(await ballast('help', 'run'), { status: 0, stdout: /--state-dir.*SIGHUP/s });
});

t.test('check, plan and run name every error with its line', async (t) => {
  const path = configFile(t, 'virtual=192.0.2.1:80\n\treal=192.0.2.300:80 masq\n\tschedular=rr\n');
  for (const command of ['check', 'plan', 'run']) {
    const { status, stdout, stderr } = await ballast(command, path);
    t.strictSame([status, stdout], [2, ''], command);
    t.match(stderr, new RegExp(`^${path}:2: .*^${path}:3: `, 'ms'));
  }
});

t.test('plan prints the table, and probe the verdicts', async (t) => {
  const server = await serveName(t, undefined, 'a', { port: await freePort(), addresses: ['127.0.0.1'] });
  const closed = await freePort();
  const reals = [server.port, closed].map((port) => `\treal=127.0.0.1:${port} masq 3\n`).join('');
  const path = configFile(
    t,
    `virtual=192.0.2.1:80\n${reals}\tscheduler=lc\n\tchecktype=connect\n\tchecktimeout=20\n`,
  );
  t.strictSame((await ballast('plan', path)).stdout.trim().split('\n'), [
    '-A -t 192.0.2.1:80 -s lc',
    ...[server.port, closed].map((port) => `-a -t 192.0.2.1:80 -r 127.0.0.1:${port} -m -w 3`),
  ]);
  const { status, stdout } = await ballast('probe', path);
  t.equal(status, 1);
  t.match(stdout, new RegExp(`:${server.port} +connect +up .*:${closed} +connect +down .*refused`, 'ims'));
});

t.test('the demo does what it tells the user to try', async (t) => {
  const target = { address: '127.0.0.1', port: await freePort() };
  const demo = start(t, [
    ...BALLAST,
    'demo',
    '--port',
    target.port,
    '--listen',
    `127.0.0.1:${await freePort()}`,
  ]);
  const [, dashboard, stopPort, path] = await demo.printed(
    /dashboard is at (\S+).*:(\d+)\/stop.* (\S+\.cf)$.*Ctrl-C/ms,
  );
  const answers = () => tally(undefined, target, 6);
  t.strictSame(await answers(), { 'alpha\n': 2, 'bravo\n': 2, 'charlie\n': 2 });
  t.equal((await fetch(dashboard)).status, 200);
  t.match(await ballast('demo', '--port', target.port), { status: 1, stderr: /in use; choose another port/ });

  await ask(undefined, { ...target, port: Number(stopPort) }, '/stop');
  await demo.printed(new RegExp(`:${stopPort} \\(enabled/[a-z ]+/not pooled\\)`));
  writeFileSync(path, readFileSync(path, 'utf8').replace(/.*# (bravo|charlie)\n/g, '#$&'));
  await eventually(t, 'an edit takes servers out', answers, { 'alpha\n': 6 });
  t.equal(await demo.stop('SIGINT'), 0);
});

t.test('check says where the kernel can refuse or strand clients', async (t) => {
  const findings = async (head, lines, settings = '') => {
    const path = configFile(
      t,
      [`virtual=${head}`, 'checktype=connect', 'quiescent=yes', ...lines, ''].join('\n    '),
    );
    writeFileSync(`${path}.conf`, settings);
    const { status, stderr } = await ballast('check', path, '--settings', `${path}.conf`);
    return status === 0 ? stderr : `status ${status}`;
  };
  const [web, real] = ['192.0.2.1:80', 'real=198.51.100.1:80 masq'];
  t.equal(await findings(web, [real, 'scheduler=mh', 'persistent=60']), '');
  t.match(await findings(web, [real, 'scheduler=dh']), /:1: warning: dh cannot pass over .* reset/);
  t.match(
    await findings(web, [`${real} 1 u:9`, 'scheduler=sh']),
    /connection threshold.*schedflags=sh-fallback/,
  );
  t.match(
    await findings(web, [real, 'persistent=60'], '[director]\nset-sysctls = no\n'),
    /expire_nodest_conn.*\n.*expire_quiescent_template/,
  );
  t.match(
    await findings('7', [real, 'persistent=60', 'fallback=198.51.100.9:8080 masq']),
    /note: .*UDP flows.*\n.*warning: under a persistent mark, masq does not change the port/,
  );
});
