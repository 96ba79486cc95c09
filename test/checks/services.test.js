// What real servers rarely do. test/system/checks tries each protocol against a real one.
import grpc from '@grpc/grpc-js';
import dnsPacket from 'dns-packet';
import fc from 'fast-check';
import t from 'tap';
import { bytesMissing, decodeReply } from '#src/checks/services/ldap-messages.js';
import { decodeAnswer, encodeAccessRequest } from '#src/checks/services/radius-packets.js';
import {
  openRunner,
  pattern,
  serveTcp,
  serveUdp,
  serviceProbe,
  SITE,
  SITE_PEM,
  siteCredentials,
} from '#support/checks.js';
import { eventually } from '#support/wait.js';

const runner = openRunner(t);

/** Sends the first reply as a greeting, and each further one when something arrives. `heard` has what did. */
async function scripted(t, ...replies) {
  const heard = [];
  const server = await serveTcp(t, (socket) => {
    const left = [...replies];
    const answer = () => (left.length > 0 ? socket.write(left.shift()) : socket.end());
    socket.on('data', (bytes) => heard.push(String(bytes)) && answer()).on('end', () => socket.end());
    answer();
  });
  return Object.assign(server, { heard });
}
const askScripted = async (t, kind, settings, ...replies) =>
  runner.ask(serviceProbe(kind, settings), await scripted(t, ...replies));

t.test('smtp falls back to HELO, and says goodbye', async (t) => {
  const server = await scripted(t, '220-one\r\n220 two\r\n', '502 what\r\n', '250 hi\r\n');
  t.equal(await runner.ask(serviceProbe('smtp'), server), 'pass: hello accepted');
  await eventually(t, 'commands', () => server.heard.map((line) => line.slice(0, 4)), [
    'EHLO',
    'HELO',
    'QUIT',
  ]);
  t.equal(await askScripted(t, 'smtp', {}, '421 too busy\r\n'), 'fail: bad greeting: 421 too busy');
  t.equal(await askScripted(t, 'smtp', {}, '220 a\r\n', '451 later\r\n'), 'fail: hello refused: 451 later');
});

t.test('a server that ignores the goodbye still passes', async (t) => {
  const server = await serveTcp(t, (socket) => socket.write('200 news\r\n'));
  t.equal(await runner.ask(serviceProbe('nntp'), server, { timeoutMs: 3_600_000 }), 'pass: greeted');
  t.equal(await askScripted(t, 'nntp', {}, '502 no\r\n'), 'fail: bad greeting: 502 no');
});

t.test('a password that the server repeats stays out of the reason', async (t) => {
  const login = { login: 'a', password: 'sésame' };
  t.equal(
    await askScripted(t, 'pop', login, '+OK\r\n', '+OK\r\n', '-ERR not sésame\r\n'),
    'fail: login refused: -ERR not ***',
  );
  t.equal(
    await askScripted(t, 'redis', login, '', "-ERR unknown 'sésame'\r\n"),
    "fail: AUTH refused: ERR unknown '***'",
  );
});

t.test('ftp', async (t) => {
  const ask = async (content, last) => {
    const { port } = await serveTcp(t, (socket) => socket.end(content));
    const passive = `227 Entering (192,0,2,9,${port >> 8},${port & 255})\r\n`;
    const settings = { login: 'a', request: '/f', receive: pattern('alive') };
    return askScripted(
      t,
      'ftp',
      settings,
      '120 soon\r\n220 hi\r\n',
      '230 in\r\n',
      '200 I\r\n',
      passive,
      `150 go\r\n${last}\r\n`,
    );
  };
  t.equal(await ask('alive', '226 done'), 'pass: file downloaded', 'the address in the reply is ignored');
  t.equal(await ask('alive', '451 disk'), 'fail: download failed: 451 disk');
  t.equal(await ask('x'.repeat(2 ** 20 - 5) + 'alive'.repeat(99_999), '426 cut'), 'pass: file downloaded');
});

t.test('simpletcp', async (t) => {
  const heard = [];
  const server = await serveTcp(t, (socket) =>
    socket.on('data', (bytes) => heard.push(String(bytes))).on('end', () => socket.end('one\ntwo\nlast')),
  );
  const ask = (re2) =>
    runner.ask(serviceProbe('simpletcp', { request: 'QUIT\\n', receive: re2 && pattern(re2) }), server);
  t.equal(await ask(undefined), 'pass: answered');
  t.strictSame(heard, ['QUIT\n'], 'no slash is sent');
  t.equal(await ask('\\Atwo\\n\\z'), 'pass: the reply matches');
  t.equal(await ask('last'), 'pass: the reply matches');
  t.equal(
    await ask('one\\ntwo'),
    'fail: the reply does not match "one\\ntwo"',
    'lines are matched one by one',
  );
  const echo = await serveUdp(t, (bytes, reply) => reply(bytes));
  const probe = serviceProbe('simpletcp', { transport: 'udp', request: 'hi', receive: pattern('hi') });
  t.equal(await runner.ask(probe, echo), 'pass: the reply matches');
});

t.test('sip skips provisional replies, and sends a lost request again', async (t) => {
  const [trying, ok] = ['SIP/2.0 100 Trying\r\nA: b\r\n\r\n', 'SIP/2.0 200 OK\r\n\r\n'];
  t.equal(await askScripted(t, 'sip', { login: 'a@b' }, '', trying + ok), 'pass: 200 OK');
  let count = 0;
  const server = await serveUdp(t, (_, reply) => ++count > 1 && [trying, ok].forEach(reply));
  const probe = serviceProbe('sip', { login: 'a@b', transport: 'udp' });
  t.equal(await runner.ask(probe, server, { timeoutMs: 3000 }), 'pass: 200 OK');
});

t.test('dns ignores a reply to another query, and asks over TCP for a truncated one', async (t) => {
  const answer = (query, more) => ({
    ...{ type: 'response', id: query.id, questions: query.questions },
    ...{ answers: [{ type: 'A', name: 'a.test', data: '192.0.2.7' }], ...more },
  });
  const { port } = await serveTcp(t, (socket) =>
    socket.on('data', (bytes) => socket.end(dnsPacket.streamEncode(answer(dnsPacket.streamDecode(bytes))))),
  );
  const overUdp = (bytes, reply) => {
    const query = dnsPacket.decode(bytes);
    reply(dnsPacket.encode(answer(query, { id: query.id ^ 1, flags: 2 })));
    reply(dnsPacket.encode(answer(query, { answers: [], flags: dnsPacket.TRUNCATED_RESPONSE })));
  };
  const probe = serviceProbe('dns', { transport: 'udp', request: 'a.test.', receive: pattern('2\\.7') });
  t.equal(await runner.ask(probe, await serveUdp(t, overUdp, { port })), 'pass: A 192.0.2.7');
});

t.test('radius', async (t) => {
  // RFC 2865, 7.1.
  const hex = (text) => Buffer.from(text, 'hex');
  const secret = 'xyzzy5461';
  const request = encodeAccessRequest(
    { login: 'nemo', password: 'arctangent', secret },
    hex('000f403f9473978057bd83d5cb98f4227a'),
  );
  t.ok(request.includes(hex('02120dbe708d93d413ce3196e43f782a0aee')), 'the hidden password');
  const accept = hex('0200002686fe220e7624ba2a1005f6bf9b55e0b20606000000010f06000000000e06c0a80103');
  t.strictSame(decodeAnswer(accept, request, secret), { name: 'Access-Accept', authentic: true });
  t.strictSame(decodeAnswer(accept, request, 'other'), { name: 'Access-Accept', authentic: false });
  const neverAuthentic = fc.property(
    fc.nat(37),
    fc.integer({ min: 1, max: 255 }),
    fc.nat(38),
    (at, flip, length) => {
      const changed = Buffer.from(accept);
      changed[at] ^= flip;
      return [changed, changed.subarray(0, length)].every(
        (bytes) => !decodeAnswer(bytes, request, secret)?.authentic,
      );
    },
  );
  t.doesNotThrow(() => fc.assert(neverAuthentic, { seed: 5, numRuns: 1000 }));
});

t.test('any bytes are an LDAP reply, or are refused', async (t) => {
  const refusal = Buffer.from('3084000000100201016184000000070a013104000400', 'hex');
  t.strictSame(decodeReply(refusal), { kind: 'result', code: 49, message: '' }, 'with long lengths');
  const judged = fc.property(fc.array(fc.tuple(fc.nat(21), fc.nat(255))), fc.nat(22), (changes, length) => {
    const bytes = Buffer.from(refusal);
    for (const [at, byte] of changes) bytes[at] = byte;
    try {
      return bytesMissing(bytes.subarray(0, length)) >= 0 && decodeReply(bytes).kind !== undefined;
    } catch (error) {
      return error.message === 'the reply is not LDAP';
    }
  });
  t.doesNotThrow(() => fc.assert(judged, { seed: 9, numRuns: 2000 }));
});

t.test('grpc, with and without TLS', async (t) => {
  const same = (bytes) => bytes;
  const server = new grpc.Server();
  t.teardown(() => server.forceShutdown());
  const answer = ({ request }, done) => {
    const status = { '': 1, sick: 2 }[String(request.subarray(2))];
    done(status ? null : { code: grpc.status.NOT_FOUND, details: 'unknown service' }, Buffer.of(8, status));
  };
  server.register('/grpc.health.v1.Health/Check', answer, same, same, 'unary');
  const bind = (credentials) =>
    new Promise((resolve) => server.bindAsync('127.0.0.1:0', credentials, (_, port) => resolve({ port })));
  const { cert, key } = siteCredentials();
  const plain = await bind(grpc.ServerCredentials.createInsecure());
  const secure = await bind(grpc.ServerCredentials.createSsl(null, [{ cert_chain: cert, private_key: key }]));
  t.equal(await runner.ask(serviceProbe('grpc'), plain), 'pass: SERVING');
  t.equal(await runner.ask(serviceProbe('grpc', { request: 'sick' }), plain), 'fail: NOT_SERVING');
  t.equal(
    await runner.ask(serviceProbe('grpc', { request: 'other' }), plain),
    'fail: NOT_FOUND: unknown service',
  );
  const verified = { tls: { verify: true, caFile: SITE_PEM }, virtualHost: SITE };
  t.equal(await runner.ask(serviceProbe('grpc', verified), secure), 'pass: SERVING');
});

t.test('without its driver, an oracle check says so and fails no server', async (t) => {
  t.equal(
    await askScripted(t, 'oracle', { login: 'a', request: 'select 1 from dual' }),
    "inconclusive: cannot load Oracle's driver: install the npm package oracledb",
  );
});
