import { generateKeyPairSync } from 'node:crypto';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { encodeProxyHeader } from '#src/checks/proxy-protocol.js';
import { helloName } from '#src/checks/services/hello-name.js';
import { parseHosts } from '#src/linux/name-files.js';
import { parseSearchRules } from '#src/linux/resolv-conf.js';
import { openRunner, serveTcp, serviceProbe, SITE_PEM } from '#support/checks.js';
import { temporaryFolder } from '#support/process.js';
import { eventually } from '#support/wait.js';

const runner = openRunner(t);

t.test('the PROXY protocol header', async (t) => {
  const ends = [
    { address: '192.0.2.1', port: 258 },
    { address: '192.0.2.2', port: 80 },
  ];
  t.equal(String(encodeProxyHeader(1, ...ends)), 'PROXY TCP4 192.0.2.1 192.0.2.2 258 80\r\n');
  t.equal(
    encodeProxyHeader(2, ...ends).toString('hex'),
    '0d0a0d0a000d0a515549540a2111000cc0000201c000020201020050',
  );

  const heard = [];
  const server = await serveTcp(t, (socket) => {
    const own = `PROXY TCP4 127.0.0.1 127.0.0.1 ${socket.remotePort} ${socket.localPort}\r\n`;
    socket.once('data', (bytes) => {
      heard.push(String(bytes) === own);
      socket.end('200 news\r\n');
    });
  });
  const negotiate = serviceProbe('nntp', { proxyProtocol: 1 });
  const { stop } = runner.follow(
    { kind: 'combined', negotiate, connects: 1, connectTimeoutMs: 30_000 },
    server,
    { intervalMs: 20 },
  );
  await eventually(
    t,
    'is sent by both parts of a combined check',
    () => heard.slice(0, 4),
    Array(4).fill(true),
  );
  stop();
});

t.test("a fault in the director's client certificate fails no server", async (t) => {
  const server = await serveTcp(t, (socket) => socket.resume().on('end', () => socket.end()), {
    secure: true,
  });
  const path = join(temporaryFolder(t), 'client.pem');
  const ask = (files) => runner.ask({ kind: 'connect', tls: { verify: false, ...files } }, server);
  t.match(await ask({ certFile: path }), /^inconclusive: cannot use the client certificate .*ENOENT/);
  writeFileSync(path, 'half written');
  t.match(await ask({ certFile: path }), /^inconclusive: .*holds no PEM certificate/);
  t.match(
    await ask({ certFile: SITE_PEM, keyFile: path }),
    /^inconclusive: cannot use the key .*no unencrypted PEM key/,
  );
  for (const type of ['ec', 'ed25519']) {
    const { privateKey } = generateKeyPairSync(type, { namedCurve: 'P-256' });
    writeFileSync(path, privateKey.export({ type: 'pkcs8', format: 'pem' }));
    t.match(
      await ask({ certFile: SITE_PEM, keyFile: path }),
      /^inconclusive: .*does not match the certificate/,
    );
  }
  copyFileSync(SITE_PEM, path);
  t.equal(await ask({ certFile: path }), 'pass: TLS handshake completed', 'a changed file is read again');
  t.capture(Date, 'now', () => Date.parse('9999-01-01'));
  t.match(await ask({ certFile: path }), /^inconclusive: the client certificate .* expired on/);
});

t.test('a check that starts TLS later does not connect while its own files are unusable', async (t) => {
  const server = await serveTcp(t, (socket) => socket.destroy());
  const startTls = { verify: false, certFile: join(temporaryFolder(t), 'missing.pem') };
  for (const kind of ['mysql', 'pgsql', 'smtp', 'imap', 'pop', 'nntp', 'ftp', 'ldap']) {
    const probe = serviceProbe(kind, { startTls, login: 'u', request: 'SELECT 1' });
    t.match(await runner.ask(probe, server), /^inconclusive: cannot use the client certificate/, kind);
  }
  t.equal(server.accepted, 0);
});

t.test('what comes between STARTTLS and the handshake is refused', async (t) => {
  const server = await serveTcp(t, (socket) => {
    socket.on('data', () => socket.write('+OK go on\r\n+OK injected\r\n')).write('+OK\r\n');
  });
  t.equal(
    await runner.ask(serviceProbe('pop', { startTls: { verify: false } }), server),
    'fail: the server sent more before the TLS handshake',
  );
});

t.test('a check that fails says goodbye too', async (t) => {
  let heard = '';
  const server = await serveTcp(t, (socket) =>
    socket.on('data', (bytes) => (heard += bytes)).write('554 not now\r\n'),
  );
  t.equal(await runner.ask(serviceProbe('smtp'), server), 'fail: bad greeting: 554 not now');
  await eventually(t, 'commands', () => heard, 'QUIT\r\n');
});

t.test('the name in EHLO', async (t) => {
  const nameOf = (host, hosts, resolv, address = '192.0.2.1') =>
    helloName(host, parseHosts(hosts), parseSearchRules(resolv), address);
  t.equal(nameOf('lb1.a.test', '', 'search b.test'), 'lb1.a.test');
  t.equal(nameOf('lb1', '127.0.1.1 lb1.a.test lb1', 'search b.test'), 'lb1.a.test');
  t.equal(nameOf('lb1', '127.0.0.1 localhost.localdomain lb1', 'search b.test.'), 'lb1.b.test');
  t.equal(nameOf('lb1', '', ''), '[192.0.2.1]');
  t.equal(nameOf('(none)', '', 'search b.test', '2001:db8::1'), '[IPv6:2001:db8::1]');
});
