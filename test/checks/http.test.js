// Each case runs with and without TLS, and must end alike.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { ReplyParser } from '#src/checks/http/reply-parser.js';
import { CheckError } from '#src/checks/result.js';
import { httpProbe, openRunner, pattern, serveTcp, SITE, SITE_PEM } from '#support/checks.js';
import { temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';

const OK = 'HTTP/1.1 200 OK\r\n';
const sized = (body, head = OK) => `${head}Content-Length: ${body.length}\r\n\r\n${body}`;
const chunked = (rest) => `${OK}Transfer-Encoding: chunked\r\n\r\n${rest}`;
const moved = (location, status = 302) => sized('', `HTTP/1.1 ${status} Moved\r\nLocation: ${location}\r\n`);
const PASS = 'pass: 200 OK';
const CUT = 'fail: connection closed in the middle of the reply';
const MISMATCH = 'fail: 200 OK, but the body does not match "alive"';
const alive = { receive: pattern('alive') };
const statusOnly = { receive: undefined, close: true };
const zipped = gzipSync('alive').toString('latin1');

/** Each is the reply, the outcome, and what differs from a check for "alive". The server closes only if told to. */
const CASES = {
  'a length': [sized('I am alive'), PASS],
  'other content': [sized('I am dead'), MISMATCH],
  'the text only in a header': [sized('', `${OK}X-State: alive\r\n`), MISMATCH],
  'the text only past the length': [`${sized('no')}alive`, MISMATCH],
  chunks: [chunked('3\r\nali\r\nA\r\nve and wel\r\n0\r\n\r\n'), PASS],
  'chunks with extensions and trailers': [chunked('3;a=b\r\nali\r\n2\r\nve\r\n0\r\nX-Sum: 1\r\n\r\n'), PASS],
  'no length': [`${OK}\r\nalive`, PASS, { close: true }],
  'HTTP/1.0': ['HTTP/1.0 200 OK\r\n\r\nalive', PASS, { close: true }],
  'interim replies': [
    `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n${sized('alive')}`,
    PASS,
  ],
  'bare line feeds': ['HTTP/1.1 200 OK\ncontent-length: 5\n\nalive', PASS],
  'a line that is no field': [sized('alive', `${OK}oops\r\nX : y\r\n`), PASS],
  'no status text': [sized('alive', 'HTTP/1.1 200\r\n'), 'pass: 200'],
  'an error status': [
    sized('alive', 'HTTP/1.1 503 Service Unavailable\r\n'),
    'fail: 503 Service Unavailable',
  ],
  'control characters': [sized('', 'HTTP/1.1 500 \x1b[2J\r\n'), 'fail: 500 .[2J'],
  'a listed status': [sized('alive', 'HTTP/1.1 401 No\r\n'), 'pass: 401 No', { statuses: [[401, 401]] }],
  'no content': ['HTTP/1.1 204 None\r\nContent-Length: 9\r\n\r\n', 'pass: 204 None', { receive: undefined }],
  HEAD: [`${OK}Content-Length: 99\r\n\r\n`, PASS, { method: 'HEAD', receive: undefined }],
  'a body cut before the text': [`${OK}Content-Length: 9\r\n\r\nali`, CUT, { close: true }],
  'a body cut after the text': [`${OK}Content-Length: 9\r\n\r\nalive`, PASS, { close: true }],
  'a cut body that is not needed': [`${OK}Content-Length: 9\r\n\r\n`, PASS, statusOnly],
  'a cut body, for a text that must be absent': [
    `${OK}Content-Length: 9\r\n\r\nERR`,
    CUT,
    { close: true, receive: { ...pattern(''), text: '^(?!.*ERROR)' } },
  ],
  'a cut chunk': [chunked('5\r\nali'), CUT, { close: true }],
  'no last chunk': [chunked('5\r\nalive\r\n'), PASS, { close: true }],
  'nothing after the last chunk': [chunked('5\r\nalive\r\n0\r\n'), PASS],
  'sloppy chunks': [chunked('3  \r\nali\n\r\n 0002\t\nve0\n\n'), PASS],
  'a compressed transfer': [
    `${OK}Transfer-Encoding: gzip, chunked\r\n\r\n${zipped.length.toString(16)}\r\n${zipped}\r\n0\r\n\r\n`,
    PASS,
  ],
  'half a head': [OK, CUT, { close: true }],
  'only a status line': ['HTTP/1.1 200 OK', PASS, statusOnly],
  'only a bad status line': ['HTTP/1.1 503 No\n', 'fail: 503 No', statusOnly],
  'half a status line': ['HTTP/1.1 20', CUT, statusOnly],
  'only an interim reply': ['HTTP/1.1 100 Continue\r\n\r\n', CUT, statusOnly],
  'a warning before the status line': [`Warning: oops\n\n${sized('alive')}`, PASS],
  'a warning before a bad status': [`alive\n${sized('alive', 'HTTP/1.1 503 No\r\n')}`, 'fail: 503 No'],
  'a sloppy status line': [sized('alive', '-e http/2\t200OK \r\n'), PASS],
  'no status line': ['I am alive\n', 'pass: 200 assumed', { close: true }],
  'no status line, and another text': ['dead\n', 'fail: the reply is not HTTP: "dead"', { close: true }],
  'no status line, and no text to look for': ['OK\n', 'fail: the reply is not HTTP: "OK"', statusOnly],
  nothing: ['', 'fail: connection closed without a reply', { close: true }],
  'a bad chunk': [chunked('zz\r\nalive\r\n0\r\n\r\n'), /^fail: malformed reply: /],
  'one length twice': [sized('alive', `${OK}Content-Length: 5\r\n`), PASS],
  'two lengths': [sized('alive', `${OK}Content-Length: 4\r\n`), PASS],
  'a list of lengths': [`${OK}Content-Length : 5, 5\r\n\r\nalive`, PASS],
  'a length that is no number': [`${OK}Content-Length: -1\r\n\r\nalive`, PASS, { close: true }],
  'a length and chunks': [
    `${OK}Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nalive\r\n0\r\n\r\n`,
    PASS,
  ],
  'another protocol': ['SSH-2.0\r\n', /^fail: the reply is not HTTP: "S/],
  'a switch of protocols': ['HTTP/1.1 101 Go\r\n\r\n', 'fail: the server switched protocols unasked'],
  'a redirect that is not followed': [moved('/a', 301), 'fail: 301 Moved', { followRedirects: false }],
  'a redirect to nowhere': [sized('', 'HTTP/1.1 302 Moved\r\n'), 'fail: 302 Moved'],
  'a redirect to a file': [
    moved('file:///etc/passwd'),
    'fail: cannot follow a redirect to "file:///etc/passwd"',
  ],
  'a loop of redirects': [moved('/'), 'fail: more than 7 redirects'],
  bytes: [sized('caf\xc3\xa9\n'), PASS, { receive: pattern('\\Acaf\\xc3.\\n\\z') }],
};

const resolver = {
  async resolve(host) {
    if (host === 'other.test') return { addresses: ['127.0.0.2'], ttlMs: 1000 };
    throw Object.assign(new Error('no luck'), { code: host === 'gone.test' ? 'ENOTFOUND' : 'ETIMEOUT' });
  },
};
const runner = openRunner(t, { resolver });

/** Calls `answer` with the socket and the path for each request. `requests` has their heads. */
async function serveHttp(t, options, answer) {
  const requests = [];
  const server = await serveTcp(
    t,
    (socket) => {
      socket.on('end', () => socket.end());
      socket.on('data', (head) => {
        requests.push(String(head));
        answer(socket, String(head).split(' ')[1]);
      });
    },
    options,
  );
  return Object.assign(server, { requests });
}

for (const secure of [false, true]) {
  const scheme = secure ? 'https' : 'http';

  for (const byByte of [false, true]) {
    t.test(`${scheme}, ${byByte ? 'a byte at a time' : 'in one piece'}`, async (t) => {
      for (const [name, [reply, expected, { close, ...settings } = {}]] of Object.entries(CASES)) {
        const server = await serveHttp(t, { secure }, async (socket) => {
          for (const piece of byByte ? reply : [reply]) {
            socket.write(piece, 'latin1');
            await nextTurn();
          }
          if (close) socket.end();
        });
        const found = await runner.ask(httpProbe({ secure, ...alive, ...settings }), server);
        t[typeof expected === 'string' ? 'equal' : 'match'](found, expected, name);
        server.stop();
      }
    });
  }

  t.test(`${scheme}: what is asked`, async (t) => {
    const names = [];
    const answer = (socket) => names.push(socket.servername || undefined) && socket.write(sized(''));
    const server = await serveHttp(t, { secure }, answer);
    await runner.ask(httpProbe({ secure, path: '/a?b' }), server);
    await runner.ask(httpProbe({ secure, host: `${SITE}:81`, method: 'HEAD' }), server);
    t.match(server.requests[0], /^GET \/a\?b HTTP\/1\.1\r\nhost: 127\.0\.0\.1\r\n/i);
    t.match(server.requests[0], /^connection: close\r$/im);
    t.match(server.requests[1], /^HEAD \/ HTTP\/1\.1\r\nhost: www\.example\.test:81\r\n/i);
    t.strictSame(names, [undefined, secure ? SITE : undefined], 'the virtual host is the TLS name');
  });

  t.test(`${scheme}: limits`, async (t) => {
    const filler = 'x'.repeat(1024 * 1024 - 5);
    const replies = {
      '/last': `${OK}\r\n${filler}alive${filler}`,
      '/past': `${OK}\r\n${filler}xalive`,
      '/header': OK + 'X: y\r\n'.repeat(20_000),
      '/interim': 'HTTP/1.1 102 Wait\r\n\r\n'.repeat(5000),
    };
    const server = await serveHttp(t, { secure }, (socket, path) => socket.write(replies[path]));
    const ask = (path, settings = alive) => runner.ask(httpProbe({ secure, path, ...settings }), server);
    t.equal(await ask('/last'), PASS);
    t.equal(await ask('/last', { receive: pattern('x[a-c]l+ive') }), PASS, 'matched on a thread');
    t.equal(await ask('/past'), 'fail: 200 OK, but the body\'s first MiB does not match "alive"');
    t.equal(await ask('/past', {}), PASS, 'an endless body passes once enough is read');
    t.equal(await ask('/header'), "fail: the reply's header is too long");
    t.equal(await ask('/interim'), "fail: the reply's header is too long");
  });

  t.test(`${scheme}: redirects`, async (t) => {
    const other = await serveHttp(t, { secure, address: '127.0.0.2' }, (socket) =>
      socket.write(sized('other')),
    );
    const sameHost = await serveHttp(t, { secure: !secure }, (socket) => socket.write(sized('same host')));
    const routes = {
      '/relative': moved('end', 303),
      '/own-name': moved(`${scheme}://${SITE}/end`, 308),
      '/own-address': moved(`${scheme}://127.0.0.1/end`, 307),
      '/scheme': moved(`${secure ? 'http' : 'https'}://${SITE}:${sameHost.port}/`),
      '/other': moved(`${scheme}://other.test:${other.port}/`),
      '/gone': moved('http://gone.test/'),
      '/dns-down': moved('http://slow.test/'),
      '/end': sized('end'),
    };
    const server = await serveHttp(t, { secure }, (socket, path) => socket.write(routes[path]));
    const ask = (path, text) =>
      runner.ask(httpProbe({ secure, host: SITE, path, receive: pattern(text) }), server);
    for (const path of ['/relative', '/own-name', '/own-address'])
      t.equal(await ask(path, 'end'), PASS, path);
    t.ok(
      server.requests.every((head) => head.includes(`: ${SITE}\r\n`)),
      'the virtual host is kept',
    );
    t.equal(await ask('/scheme', 'same host'), PASS);
    t.equal(await ask('/other', 'other'), PASS);
    t.match(other.requests[0], /host: other\.test:/i);
    t.equal(await ask('/gone', 'x'), 'fail: cannot resolve gone.test: no luck');
    t.equal(await ask('/dns-down', 'x'), 'inconclusive: cannot resolve slow.test: no luck');
    const origin = `${scheme}://other.test:${other.port}`;
    t.equal(
      await runner.ask(httpProbe({ secure, origin, receive: pattern('other') }), server),
      PASS,
      'a whole URL',
    );
  });

  t.test(`${scheme}: a login stays on the checked server`, async (t) => {
    const other = await serveHttp(t, { secure, address: '127.0.0.2' }, (socket) => socket.write(sized('')));
    const routes = { '/': moved('/next'), '/next': moved(`${scheme}://other.test:${other.port}/`) };
    const server = await serveHttp(t, { secure }, (socket, path) => socket.write(routes[path]));
    const requests = [{ secure, host: SITE, path: '/', authorization: 'Basic dTpw' }];
    t.equal(await runner.ask(httpProbe({ requests }), server), PASS);
    t.strictSame(
      [...server.requests, ...other.requests].map((head) =>
        head.includes('\r\nAuthorization: Basic dTpw\r\n'),
      ),
      [true, true, false],
    );
  });

  t.test(`${scheme}: a large reply is read out after its verdict, within bounds`, async (t) => {
    const page = Buffer.alloc(12 * 1024 * 1024, 'alive');
    let socket;
    const server = await serveHttp(t, { secure }, (each, path) => {
      socket = each;
      socket.write(`HTTP/1.1 ${path.slice(1)} X\r\nLocation: file:///\r\n\r\n`);
      if (path === '/200') socket.write(page.subarray(0, 1024 * 1024));
    });
    const probeOf = (status) => httpProbe({ secure, path: `/${status}`, ...alive });
    const ask = (status) => runner.ask(probeOf(status), server);
    const write = () => new Promise((resolve) => socket.write(page, (error) => resolve(!error)));
    for (const [status, verdict] of [
      [200, /^pass/],
      [302, /^fail/],
      [404, /^fail/],
      [503, /^fail/],
    ]) {
      t.match(await ask(status), verdict, `${status}: the verdict does not wait for the end`);
      t.ok(await write(), `${status}: the server can write it all`);
      socket.end();
    }
    await ask(503);
    let pages = 0;
    while (pages < 10 && (await write())) pages++;
    t.ok(pages < 10, 'an endless one is cut off');

    const before = server.accepted;
    const { seen, stop } = runner.follow(probeOf(503), server, { intervalMs: 10 });
    await waitFor('a verdict', () => seen.length > 0);
    t.ok(await write(), 'a page may take longer than the interval');
    t.equal(server.accepted, before + 1, 'the next check waits for it');
    socket.end();
    await waitFor('the next check', () => seen.length > 1);
    stop();
    socket.end();

    await runner.ask(probeOf(503), server, { timeoutMs: 500 });
    await waitFor('a stalled one to be closed', () => server.sockets.size === 0);
  });

  t.test(`${scheme}: keep-alive`, async (t) => {
    let dropNext = false;
    const server = await serveHttp(t, { secure }, (socket) => {
      if (dropNext) socket.destroy();
      else socket.write(server.requests.length % 2 ? sized('alive') : chunked('5\r\nalive\r\n0\r\n\r\n'));
      dropNext = false;
    });
    const { seen, stop } = runner.follow(httpProbe({ secure, keepAlive: true, ...alive }), server, {
      intervalMs: 10,
    });
    const more = (count, goal = seen.length + count) =>
      waitFor('results', () => seen.length >= goal, { everyMs: 5 });
    await more(4);
    t.equal(server.accepted, 1, 'one connection serves many checks');
    dropNext = true;
    await more(3);
    t.equal(server.accepted, 2, 'one that dies under a request is replaced');
    await more(60);
    t.equal(server.accepted, 3, 'and so is an old one');
    t.strictSame([...new Set(seen)], [PASS]);
    stop();
    await waitFor('the connection to close', () => server.sockets.size === 0);
  });
}

t.test('certificates', async (t) => {
  const server = await serveHttp(t, { secure: true }, (socket) => socket.write(sized('')));
  const ask = (host, tls) => runner.ask(httpProbe({ secure: true, host, tls }), server);
  const trusted = { verify: true, caFile: SITE_PEM };
  t.equal(await ask('wrong.test', { verify: false }), PASS, 'are not verified unless asked for');
  t.equal(await ask(SITE, trusted), PASS);
  t.match(await ask(SITE, { verify: true }), /^fail: TLS handshake failed: self.signed certificate/);
  t.match(await ask('wrong.test', trusted), /^fail: TLS handshake failed: .*wrong\.test/);
  t.match(await ask(undefined, trusted), /^fail: TLS handshake failed: .*127\.0\.0\.1/);
  const caFile = join(temporaryFolder(t), 'ca.pem');
  t.match(await ask(SITE, { verify: true, caFile }), /^inconclusive: cannot use the CA file/);
  writeFileSync(caFile, '');
  t.match(await ask(SITE, { verify: true, caFile }), /^inconclusive: .* holds no PEM certificate/);
});

t.test("PyBal's lists of URLs", async (t) => {
  const replies = { '/good': sized(''), '/bad?key': sized('', 'HTTP/1.1 500 Oops\r\n'), '/hung': '' };
  const server = await serveHttp(t, {}, (socket, path) => socket.write(replies[path]));
  const ask = (paths, mostFailures, timeoutMs = 30_000) => {
    const requests = paths.map((path) => ({ secure: false, host: SITE, path }));
    return runner.ask(httpProbe({ requests, mostFailures }), server, { timeoutMs });
  };
  t.equal(await ask(['/good', '/bad?key'], 0), `fail: 500 Oops for ${SITE}/bad (1 of 2 fetches failed)`);
  t.equal(await ask(['/bad?key', '/good'], 1), 'pass: 200 OK (1 of 2 fetches failed)');
  t.match(await ask(['/hung', '/good'], 2, 100), /^pass: /, 'a timeout is one failure');
  const picked = await Promise.all(Array.from({ length: 40 }, () => ask(['/good', '/bad?key'])));
  t.strictSame([...new Set(picked)].sort(), [`fail: 500 Oops for ${SITE}/bad`, PASS], 'one at random');
});

t.test('the parser', async (t) => {
  const parse = (pieces) => {
    const parser = new ReplyParser({ method: 'GET', keepsBody: true, readsBody: () => true });
    try {
      let progress = 'more';
      for (const piece of pieces) if (progress === 'more') progress = parser.push(piece);
      return [progress, parser.head?.status, parser.body.text];
    } catch (error) {
      if (!(error instanceof CheckError)) throw error;
      return ['refused'];
    }
  };
  const replies = Object.values(CASES).map(([reply]) => reply);
  const splitsAlike = (reply, at) =>
    String(parse([reply.slice(0, at), reply.slice(at)])) === String(parse([reply]));
  const differing = replies.filter((reply) => ![...reply].every((_, at) => splitsAlike(reply, at)));
  t.strictSame(differing, [], 'a reply split at any byte gives the same');
  const bytes = fc.string({ unit: fc.nat(255).map((code) => String.fromCharCode(code)), maxLength: 6 });
  const mangled = fc
    .tuple(fc.constantFrom(...replies), fc.nat(90), fc.nat(3), bytes)
    .map(([reply, at, cut, added]) => reply.slice(0, at) + added + reply.slice(at + cut));
  t.doesNotThrow(() => fc.assert(fc.property(mangled, fc.nat(90), splitsAlike), { seed: 3, numRuns: 3000 }));
});
