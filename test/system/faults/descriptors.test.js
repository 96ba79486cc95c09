// A shortage of descriptors ends without a trace, and code that cannot be loaded is never hidden.
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { replaceFile } from '#support/daemon.js';
import { freePort, mustRun, PROJECT, run, start, temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';
import { expectAnswers, runProxy, serve, virtual } from '../../daemon/site.js';

const HTTP = ['service=http', 'request="/health"', 'negotiatetimeout=20'];
const limit = ({ pid }, count) => mustRun(['prlimit', '--pid', pid, `--nofile=${count}:`]);

/** Lowers the limit until only `spare` more descriptors can be opened. */
function leaveSpare(daemon, spare) {
  const open = new Set(fs.readdirSync(`/proc/${daemon.pid}/fd`).map(Number));
  let count = 0;
  for (let free = 0; free < spare; count++) if (!open.has(count)) free++;
  return limit(daemon, count);
}

t.test('code that is first needed during a shortage loads all the same', async (t) => {
  const [a, b, port] = [await serve(t, 'a'), await serve(t, 'b'), await freePort()];
  const daemon = await runProxy(t, virtual({ port }, [a, b], 'checktype=on'));
  await leaveSpare(daemon, 3);
  t.match(await daemon.ballast('status'), { status: 0, stdout: /2 of 2 servers pooled/ });
  t.match(await daemon.ballast('doctor'), { status: 0, stdout: /every service is ready/ });
  t.equal(await daemon.reload(virtual({ port }, [a, b], ...HTTP, 'receive="^[a-z]+"')), 'reloaded');
  await daemon.printed(/no file descriptor left/);

  await limit(daemon, 1024);
  a.healthy = false;
  await expectAnswers(t, 'the new check runs afterwards', port, 'b');
  t.match(await daemon.ballast('weight', `127.0.0.1:${b.port}`, '2'), { status: 0 });
  t.notMatch(daemon.output, /cannot load/);
});

t.test('a thread that cannot start during a shortage starts after it', async (t) => {
  const [a, port, folder] = [await serve(t, 'a'), await freePort(), temporaryFolder(t)];
  const settings = join(folder, 'ballast.conf');
  fs.writeFileSync(settings, '');
  const args = ['--dataplane', 'proxy', '--settings', settings];
  const daemon = await runProxy(t, virtual({ port }, [a], 'checktype=on'), { args });
  const peer = `[peer edge]\naddress = 127.0.0.1\nport = ${await freePort()}\nasn = 64601\n`;
  replaceFile(settings, `[bgp]\nlocal-asn = 64600\nbind-addresses = no\n${peer}`);
  for (const spare of [2, 3, 4, 6]) {
    await leaveSpare(daemon, spare);
    await daemon.reload();
  }
  await daemon.printed(/the BGP thread has ended/);
  await limit(daemon, 1024);
  await daemon.printed(/the BGP thread runs again/);
  t.match(await daemon.ballast('status'), { status: 0, stdout: /edge 127.0.0.1 +64601/ });
});

t.test("the proxy's clients leave descriptors for checks and commands", async (t) => {
  const [a, b, port] = [await serve(t, 'a'), await serve(t, 'b'), await freePort()];
  const daemon = await runProxy(t, virtual({ port }, [a, b], ...HTTP));
  await limit(daemon, 128);
  const clients = Array.from({ length: 100 }, () => connect(port, '127.0.0.1').on('error', () => {}));
  t.teardown(() => clients.forEach((client) => client.destroy()));
  await daemon.printed(/the proxy turns TCP clients away/);
  t.match(await daemon.ballast('status', '--problems'), { status: 0, stdout: /only 128 descriptors/ });
  a.healthy = false;
  await daemon.printed(new RegExp(`:${a.port}.*enabled/down`));
  t.notMatch(daemon.output, /no file descriptor left/);
  for (const client of clients) client.destroy();
  await expectAnswers(t, 'clients are served again', port, 'b');
});

t.test('code that is missing fails the health routes, until it is back', async (t) => {
  const [a, port, listenPort] = [await serve(t, 'a'), await freePort(), await freePort()];
  const folder = temporaryFolder(t);
  for (const name of ['dist', 'package.json'])
    fs.cpSync(join(PROJECT, name), join(folder, name), { recursive: true });
  fs.symlinkSync(join(PROJECT, 'node_modules'), join(folder, 'node_modules'));
  const [path, module] = [join(folder, 'service.cf'), join(folder, 'dist/checks/http/prober.js')];
  const ballast = (...args) => [
    process.execPath,
    join(folder, 'dist/cli/ballast.js'),
    ...args,
    '--state-dir',
    join(folder, 'state'),
  ];
  const health = () =>
    Promise.all(
      ['healthz', 'readyz'].map(
        async (route) => (await fetch(`http://127.0.0.1:${listenPort}/${route}`)).status,
      ),
    );
  fs.writeFileSync(path, virtual({ port }, [a], 'checktype=on'));
  const daemon = start(
    t,
    ballast('run', path, '--dataplane', 'proxy', '--listen', `127.0.0.1:${listenPort}`),
  );
  await eventually(t, 'it starts well', health, [200, 200]);

  fs.renameSync(module, `${module}.away`);
  replaceFile(path, virtual({ port }, [a], ...HTTP));
  await run(ballast('reload'));
  await eventually(t, 'no check can run', health, [503, 503]);
  await expectAnswers(t, 'the server keeps its state', port, 'a');
  fs.renameSync(`${module}.away`, module);
  await eventually(t, 'it recovers', health, [200, 200]);
  a.healthy = false;
  t.ok(await daemon.printed(/enabled\/down/), 'and checks');
});

t.test('a check that stays inconclusive shows with its server, which keeps its state', async (t) => {
  const [a, port, script] = [await serve(t, 'a'), await freePort(), join(temporaryFolder(t), 'check')];
  fs.writeFileSync(script, '#!/bin/sh\n', { mode: 0o755 });
  const daemon = await runProxy(t, virtual({ port }, [a], 'checktype=external', `checkcommand="${script}"`));
  fs.chmodSync(script, 0o644);
  await daemon.printed(/it is not executable/);
  const metrics = () => daemon.get('/metrics');
  await waitFor('the metric', async () => /^ballast_check_inconclusive\{.*\} 1$/m.test(await metrics()), {
    everyMs: 500,
  });
  t.match(await metrics(), /^ballast_service_servers_inconclusive\{.*\} 1$/m);
  const { stdout } = await daemon.ballast('status', '--problems');
  t.match(stdout, /1 of 1 server pooled, 1 cannot be checked/);
  t.match(stdout, new RegExp(`:${a.port} +up .* has been inconclusive for .*: .*it is not executable`));
  t.match(await daemon.ballast('doctor'), {
    status: 1,
    stdout: /error +checks .*stays inconclusive.*not executable/,
  });

  fs.chmodSync(script, 0o755);
  await waitFor('a pass', async () =>
    /^ballast_service_servers_inconclusive\{.*\} 0$/m.test(await metrics()),
  );
  t.match((await daemon.ballast('status', '--problems')).stdout, /No server or service has a problem/);
});
