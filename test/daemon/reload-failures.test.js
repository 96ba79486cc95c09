import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import t from 'tap';
import { replaceFile } from '#support/daemon.js';
import { freePort, mustRun } from '#support/process.js';
import { openClient } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';
import { expectAnswers, runProxy, serve, virtual } from './site.js';

async function occupy(t, port, address = '127.0.0.1') {
  const server = createServer().listen(port, address);
  await once(server, 'listening');
  t.teardown(() => server.close());
  return server;
}

function reload(daemon, text) {
  replaceFile(daemon.path, text);
  return daemon.ballast('reload');
}

t.test('an empty file runs, but is not ready', async (t) => {
  const daemon = await runProxy(t, '');
  t.match(await daemon.get('/readyz'), /^503 not ready\n.*ldirectord.cf defines no service/);
  t.equal(await daemon.get('/healthz'), '200 ok\n');
  const text = virtual({ port: await freePort() }, [await serve(t, 'a')], 'checktype=on');
  t.match(await reload(daemon, text), { status: 0 });
  t.equal(await daemon.get('/readyz'), '200 ready\n');
});

t.test('an edit that is made while descriptors are short is loaded afterwards', async (t) => {
  const [a, b, port] = [await serve(t, 'a'), await serve(t, 'b'), await freePort()];
  const text = (...servers) => `autoreload=yes\n${virtual({ port }, servers, 'checktype=on')}`;
  const daemon = await runProxy(t, text(a));
  const limit = (count) => mustRun(['prlimit', `--pid=${daemon.pid}`, `--nofile=${count}:`]);
  await limit(3);
  replaceFile(daemon.path, text(a, b));
  await daemon.printed(/cannot read the file \(EMFILE/);
  await limit(128);
  await daemon.printed(/added server/);
  t.notMatch(daemon.output, /was refused/);

  const [, webPort] = /dashboard on http:\/\/127.0.0.1:(\d+)/.exec(daemon.output);
  const crowd = Array.from({ length: 150 }, () =>
    connect(webPort, '127.0.0.1')
      .on('error', () => {})
      .resume(),
  );
  t.teardown(() => crowd.forEach((socket) => socket.destroy()));
  await waitFor('most to be closed', () => crowd.filter(({ destroyed }) => !destroyed).length <= 8);
  t.match(await daemon.ballast('status'), { status: 0 }, 'silent visitors leave room for commands');
  t.equal(await daemon.get('/healthz'), '200 ok\n', 'and for a health probe');
});

t.test('a reload tells of a busy port, and gives up no service for it', async (t) => {
  const [a, port, busyPort] = [await serve(t, 'a'), await freePort(), await freePort()];
  const service = (place) => virtual(place, [a], 'checktype=on');
  const occupier = await occupy(t, busyPort);
  const daemon = await runProxy(t, service({ port }));
  const client = openClient(undefined, { address: '127.0.0.1', port });
  t.teardown(() => client.close());
  t.equal(await client.ask(), 'a');

  const moved = await reload(daemon, service({ port: busyPort }));
  t.match(moved, { status: 2, stderr: /ldirectord.cf:1: .*refuses .*address already in use/ });
  t.equal(moved.stdout, '');
  t.equal(await client.ask(), 'a', 'the old service keeps its connections');

  await occupy(t, port, '127.0.0.2');
  const widened = await reload(daemon, service({ address: '0.0.0.0', port }));
  t.match(widened, { status: 2, stderr: /address already in use/ });
  await expectAnswers(t, 'a port that stays busy brings the old service back', port, 'a');

  const added = await reload(daemon, service({ port }) + service({ port: busyPort }));
  t.match(added, { status: 1, stdout: /partly reloaded/, stderr: /not in force: .*address already in use/ });
  occupier.close();
  await expectAnswers(t, 'an added service comes up once its port is free', busyPort, 'a');

  t.match(await reload(daemon, service({ address: '0.0.0.0', port: busyPort })), { status: 0 });
  await expectAnswers(t, "a service may take over an old one's port", busyPort, 'a');
});
