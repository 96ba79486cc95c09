// One daemon with every hook, against programs, a mail server and a web server of the test's own.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer as createWebServer } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import t from 'tap';
import { parseSettings } from '#src/config/settings/settings.js';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { virtual } from '#support/ldirectord-cf.js';
import { freePort, temporaryFolder } from '#support/process.js';
import { serveName } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close().closeAllConnections?.());
  return `127.0.0.1:${server.address().port}`;
}

/** Keeps all that its clients say. */
function mailServer(transcript) {
  return createServer((socket) => {
    let inData = false;
    socket.write('220 ready\r\n');
    const lines = createInterface(socket).on('error', () => {});
    lines.on('line', (line) => {
      transcript.push(line);
      if (inData && line !== '.') return;
      inData = line === 'DATA';
      socket.write(inData ? '354 go on\r\n' : '250 ok\r\n');
    });
  });
}

t.test('hooks and alerts', async (t) => {
  const folder = temporaryFolder(t);
  const at = (name) => join(folder, name);
  const read = (name) => readFileSync(at(name), 'utf8');
  const script = (name, text) => writeFileSync(at(name), `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  script('record', `echo "$*" >>${at('calls')}`);
  script('sendmail', `(echo "$*"; cat) >>${at('local-mail')}`);
  const calls = () => read('calls').trim().split('\n');
  const [transcript, posts] = [[], []];
  const smtp = await listen(t, mailServer(transcript));
  const silent = await listen(
    t,
    createWebServer(() => {}),
  );
  const hook = await listen(
    t,
    createWebServer(async (request, response) => {
      posts.push({
        ...request.headers,
        url: request.url,
        body: JSON.parse(Buffer.concat(await request.toArray())),
      });
      response.writeHead(posts.length === 1 ? 503 : 204).end();
    }),
  );
  writeFileSync(at('token'), 's3cret\n');
  const settings = `[webhook chat]\nurl = http://${hook}/s3cret\ntoken-file = ${at('token')}\n`;
  writeFileSync(at('ballast.conf'), `${settings}[webhook]\nurl = http://${silent}/s3cret\n`);

  const [port, otherPort, realPort] = [await freePort(), await freePort(), await freePort()];
  const server = await serveName(t, undefined, 'a', { port: realPort, addresses: ['127.0.0.1'] });
  const members = [`real=127.0.0.1:${realPort} masq`, 'service=http', 'request="/health"'];
  const config = [
    `checkinterval=100ms\nautoreload=yes\ncallback="${at('record')}"\nlogfile="${at('log')}"\n`,
    'emailalertstatus=running\nemailalertfrom="Load Balancer" <lb@example.org>\n',
    virtual(`127.0.0.1:${port}`, members, 'servicename=shop', `monitorfile=${at('monitor')}`, [
      ...[`fallbackcommand="${at('record')} 'one word'"`, 'fallbackshutdown=yes'],
      ...['emailalert="a@example.org, b@example.org"', `smtp=${smtp}`],
    ]),
    virtual(
      `127.0.0.1:${otherPort}`,
      members,
      'emailalert=root',
      'monitorfile=/dev/full',
      'fallbackcommand=echo oops >&2; false',
    ),
  ].join('');
  process.env.PATH = `${folder}:${process.env.PATH}`;
  // As under a cluster agent.
  for (const name of ['USER', 'LOGNAME', 'HOME']) delete process.env[name];
  const daemon = await runDaemon(t, config, {
    folder,
    args: ['--dataplane', 'proxy', '--settings', at('ballast.conf')],
  });
  const fallback = (action) => `one word ${action} 127.0.0.1:${port} tcp`;
  await eventually(t, 'fallbackcommand hears the first state', calls, [fallback('stop')]);
  await daemon.printed(/fallbackcommand stop for .* ended with status 1: oops/);
  await daemon.printed(/cannot write to \/dev\/full: ENOSPC/);

  server.healthy = false;
  await eventually(t, 'and the outage', calls, [fallback('stop'), fallback('start')]);
  const news = `Quiescent real server: 127.0.0.1:${realPort} (127.0.0.1:${port}) (Weight set to 0)`;
  await waitFor('a mail', () => transcript.includes('.'));
  t.strictSame(
    transcript.filter((line) => /^(?:RCPT|From)/.test(line)),
    [...['RCPT TO:<a@example.org>', 'RCPT TO:<b@example.org>', 'From: Load Balancer <lb@example.org>']],
  );
  t.match(transcript.join('\n').replace(/\n /g, ' '), `Subject: [shop] ${news}`);
  t.match(transcript.join('\n'), /^MAIL FROM:<[\w-]+@.+>/m);
  t.match(
    await waitFor('local mail', () => /^-i -- root@.*Reason: .*503/s.exec(read('local-mail'))?.[0]),
    'Subject: Quiescent',
  );
  await waitFor('the log', () =>
    read('log').includes(`|ldirectord.cf|${daemon.pid}] emailalert: [shop] ${news}`),
  );
  const monitored = `\\] \\[${daemon.pid}\\] negotiate http tcp 127.0.0.1 ${realPort} 1 masq /health +`;
  t.match(read('monitor'), new RegExp(`${monitored}\\[up\\] 200.*${monitored}\\[down\\] .*503`, 's'));

  replaceFile(daemon.path, `${config}typo\n`);
  await eventually(t, 'callback gets the path', () => calls().at(-1), daemon.path);
  const accepted = () => posts.slice(1).flatMap(({ body }) => body.events);
  await waitFor('the webhook', () => accepted().some(({ type }) => type === 'reload'));
  t.has(posts[1], {
    url: '/s3cret',
    authorization: 'Bearer s3cret',
    'content-type': 'application/json',
    body: { version: 1, lost: 0 },
  });
  t.has(
    accepted().filter(({ service = 'shop' }) => service === 'shop'),
    [
      { type: 'daemon', running: true },
      {
        type: 'server',
        address: '127.0.0.1',
        port: realPort,
        health: 'down',
        pooled: false,
        reasonCode: 'check-failed',
      },
      { type: 'outage', serviceKey: `tcp:127.0.0.1:${port}`, active: true },
      { type: 'reload', applied: false },
    ],
  );

  t.equal(await daemon.stop(), 0, 'a webhook that never answers does not prevent a stop');
  t.equal(calls().at(-1), fallback('stop'), 'fallbackshutdown');
  t.has(accepted().at(-1), { type: 'daemon', running: false });
  t.match(daemon.output, `never reached ${silent}`);
  t.notMatch(daemon.output + read('log'), 's3cret');
});

t.test('a bad [webhook] is refused without quoting its URL', async (t) => {
  const faults = (text) =>
    parseSettings(`[webhook]\n${text}\n`, '').diagnostics.map(({ line, message }) => `${line}: ${message}`);
  t.strictSame(faults('url = chat.example.org/s3cret'), [
    '2: url must be a URL that starts with http:// or https://',
  ]);
  // Node's own test of a URL changes its mind about these two once it has been optimised.
  const counts = new Set();
  for (let round = 0; round < 20_000; round++) {
    counts.add(
      ['b\xfccher.test', '\xef\xbb\xbf127.0.0.1']
        .map((host) => faults(`url = "http://${host}/"`).length)
        .join(),
    );
  }
  t.strictSame([...counts], ['0,1']);
  t.match(faults(''), [/^1: .*needs "url/]);
  t.match(faults('url = http://a.test\nevents = server, outages\nca-file = /a.pem'), [
    /^3: events must be/,
    /^4: ca-file needs/,
  ]);
});
