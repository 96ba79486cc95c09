// What test/system/checks cannot make nginx do.
import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import t from 'tap';
import { httpProbe, openRunner, pattern, serviceProbe } from '#support/checks.js';
import { waitFor } from '#support/wait.js';

const runner = openRunner(t);
const probeOf = (settings) => httpProbe({ http2: true, receive: pattern('alive'), ...settings });

async function serve(t, onStream) {
  const served = { sessions: [], goodbyes: 0 };
  const server = createServer()
    .on('stream', (stream, fields) =>
      onStream(
        stream.on('error', () => {}),
        fields,
      ),
    )
    .on('session', (session) => served.sessions.push(session.on('goaway', () => served.goodbyes++)));
  t.teardown(() => {
    server.close();
    for (const session of served.sessions) session.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(served, { port: server.address().port });
}

t.test('a kept connection serves 60 checks, is replaced if it dies, and ends with GOAWAY', async (t) => {
  let count = 0;
  const server = await serve(t, (stream) => (++count === 3 ? stream.session.destroy() : stream.end('alive')));
  const { seen, stop } = runner.follow(probeOf({ keepAlive: true }), server, { intervalMs: 10 });
  await waitFor('results', () => seen.length >= 63, { everyMs: 5 });
  stop();
  t.strictSame([...new Set(seen)], ['pass: 200 OK']);
  t.equal(server.sessions.length, 3);
  await waitFor('the goodbyes', () => server.goodbyes === 2);
});

t.test('a stream that breaks', async (t) => {
  const server = await serve(t, (stream, { ':path': path }) => {
    if (path === '/refused') stream.close(constants.NGHTTP2_REFUSED_STREAM);
    else stream.write(path, () => stream.destroy(new Error('broken')));
  });
  t.match(await runner.ask(probeOf({ path: '/refused' }), server), /^fail: .*REFUSED_STREAM/);
  t.match(await runner.ask(probeOf({ path: '/ali' }), server), /^fail: .*INTERNAL_ERROR/);
  const lenient = serviceProbe('grpc', { grpcCodes: Array.from({ length: 17 }, (_, code) => code) });
  t.match(await runner.ask(lenient, server), /^fail: /, 'is no gRPC code');
});

t.test('a web server is no gRPC server', async (t) => {
  const server = await serve(t, (stream) => stream.respond({ ':status': 404 }, { endStream: true }));
  t.equal(
    await runner.ask(serviceProbe('grpc', { grpcCodes: [12] }), server),
    'fail: the reply is not gRPC: HTTP status 404',
  );
});

t.test('a large reply is read out after its verdict, within bounds', async (t) => {
  let stream;
  const server = await serve(t, (each) => (stream = each).respond({ ':status': 503 }));
  const ask = () => runner.ask(probeOf(), server);
  const page = Buffer.alloc(1024 * 1024);
  const pagesTaken = async (most) => {
    const closed = new Promise((resolve) => stream.once('close', resolve));
    let count = 0;
    for (; count < most && !stream.closed; count++)
      await Promise.race([closed, new Promise((resolve) => stream.write(page, resolve))]);
    return count;
  };
  t.equal(await ask(), 'fail: 503 Service Unavailable');
  t.equal(await pagesTaken(12), 12);
  t.ok((await pagesTaken(100)) < 100, 'an endless one is cut off');
});
