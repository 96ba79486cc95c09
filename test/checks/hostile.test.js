// Every check against every kind of bad server.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import {
  checkOf,
  httpProbe,
  openDescriptors,
  openRunner,
  pattern,
  serveTcp,
  serveUdp,
  serviceProbe,
} from '#support/checks.js';
import { freePort } from '#support/process.js';
import { eventually } from '#support/wait.js';

const TIMEOUT_MS = 400;
const settings = {
  login: 'monitor',
  password: 'hunter2',
  secret: 'hunter3',
  request: 'x',
  receive: pattern('alive'),
};
const service = (kind, more) => serviceProbe(kind, { ...settings, ...more });
const tls = { verify: false };

const OVER_TCP = {
  http: httpProbe({ receive: settings.receive }),
  'http kept alive': httpProbe({ receive: settings.receive, keepAlive: true }),
  https: httpProbe({ secure: true }),
  h2c: httpProbe({ http2: true, receive: settings.receive }),
  h2: httpProbe({ http2: true, secure: true }),
  ...Object.fromEntries(
    ['ftp', 'imap', 'ldap', 'nntp', 'pop', 'smtp'].map((kind) => [
      `${kind} with STARTTLS`,
      service(kind, { startTls: tls }),
    ]),
  ),
  combined: { kind: 'combined', negotiate: httpProbe(), connects: 2, connectTimeoutMs: TIMEOUT_MS },
  ...Object.fromEntries(
    'dns ftp grpc imap ldap mysql nntp pgsql pop redis simpletcp sip smtp'
      .split(' ')
      .map((kind) => [kind, service(kind)]),
  ),
  ...Object.fromEntries(['grpc', 'imap', 'ldap', 'pop'].map((kind) => [`${kind}s`, service(kind, { tls })])),
};
const OVER_UDP = {
  dnsquery: { kind: 'dnsquery', names: ['example.test'], failOnNxdomain: false },
  ...Object.fromEntries(
    ['dns', 'radius', 'simpletcp', 'sip'].map((kind) => [kind, service(kind, { transport: 'udp' })]),
  ),
};
const isSecure = (probe) => Boolean(probe.kind === 'http' ? probe.requests[0].secure : probe.tls);

const NOISE = Buffer.from(
  fc.sample(fc.uint8Array({ minLength: 4096, maxLength: 4096 }), { seed: 7, numRuns: 1 })[0],
);
const hangUpAtEnd = (socket) => socket.resume().on('end', () => socket.destroy());
const flood = (chunk) => (socket) => {
  const fill = () => socket.write(chunk, (error) => error || setImmediate(fill));
  fill();
};

const TCP_SERVERS = {
  silent: [(socket) => socket.resume(), /^timed out after 400ms waiting for /],
  trickling: [
    async (socket) => {
      for (socket.resume(); !socket.destroyed; await sleep(40)) socket.write('H');
    },
    /timed out|not |TLS/,
  ],
  'flooding without a line break': [flood(Buffer.alloc(65_536, 'A'))],
  'flooding with lines': [flood(Buffer.alloc(65_536, '* 220-more\r\n'))],
  'flooding with zeros': [flood(Buffer.alloc(65_536))],
  closing: [(socket) => hangUpAtEnd(socket).end(), /closed|reset|hung up/],
  'sending garbage': [(socket) => hangUpAtEnd(socket).end(NOISE)],
  echoing: [(socket) => socket.pipe(socket)],
};
const UDP_SERVERS = {
  silent: [() => {}, /^timed out after 400ms waiting for a reply/],
  'sending garbage': [(_, reply) => reply(NOISE.subarray(0, 500))],
  'sending empty datagrams': [(_, reply) => reply('')],
  flooding: [(_, reply) => Array.from({ length: 100 }, () => reply(NOISE))],
  echoing: [(bytes, reply) => reply(bytes)],
};

const runner = openRunner(t);

/** Where a reason is expected, it may be a timeout only if that is what it says. */
async function allFail(t, probes, server, expected) {
  const timeoutMs = !expected || expected.source.includes('timed out') ? TIMEOUT_MS : 30_000;
  const faults = [];
  await Promise.all(
    Object.entries(probes).map(async ([name, probe]) => {
      const { outcome, reason } = await runner.once(checkOf(probe, server, { timeoutMs }));
      const useful =
        /^[^\p{Cc}]{5,200}$/u.test(reason) && !/undefined|\[object|hunter|127\.0\.0\.1/.test(reason);
      if (outcome !== 'fail' || !useful || expected?.test(reason) === false)
        faults.push(`${name}: ${outcome}: ${reason}`);
    }),
  );
  t.strictSame(faults, [], 'each fails, with a useful reason');
}

t.test('closed port', async (t) => {
  const closed = { port: await freePort() };
  await allFail(t, { ...OVER_TCP, connect: { kind: 'connect' } }, closed, /^connection refused$/);
  await allFail(t, { ...OVER_UDP, udp: { kind: 'udp', quietMs: 0 } }, closed, /^connection refused$/);
});

function against(name, probes, serve, expected) {
  t.test(name, async (t) => {
    const before = openDescriptors();
    const server = await serve(t);
    const printed = t.capture(console, 'error');
    await allFail(t, probes, server, expected);
    t.strictSame(printed(), [], 'no driver writes past the log');
    const checksOwn = () => Math.max(0, openDescriptors() - before - 1 - (server.sockets?.size ?? 0));
    await eventually(t, 'no descriptor is left open', checksOwn, 0);
    server.stop();
    await eventually(t, 'nor after the server has gone', () => openDescriptors() <= before, true);
  });
}

const securely = Object.fromEntries(Object.entries(OVER_TCP).filter(([, probe]) => isSecure(probe)));
for (const [name, [behave, expected]] of Object.entries(TCP_SERVERS)) {
  against(`TCP, ${name}`, OVER_TCP, (t) => serveTcp(t, behave), expected);
  against(`TLS, ${name}`, securely, (t) => serveTcp(t, behave, { secure: true }), expected);
}
against(
  'TCP, resetting',
  OVER_TCP,
  (t) => serveTcp(t, (socket) => socket.resetAndDestroy()),
  /reset|closed|hung up/,
);
for (const [name, [behave, expected]] of Object.entries(UDP_SERVERS)) {
  against(`UDP, ${name}`, OVER_UDP, (t) => serveUdp(t, behave), expected);
}

t.test('replies that are nearly right give a verdict, and never end or hang the process', async (t) => {
  const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
  const dialogues = {
    ldap: [
      hex('300c 020102 6107 0a0100 0400 0400'),
      hex('3018 020103 6413 040178 300e 300c 0402636e 3106 040161040162 300c 020103 6507 0a0100 0400 0400'),
    ],
    pgsql: [
      Buffer.from('N'),
      hex('520000000800000000 5a0000000549'),
      hex(
        '540000001a0001 6100 00000000 0000 00000017 0004 ffffffff 0000 440000000b0001 0000000131 430000000d53454c454354203100 5a0000000549',
      ),
    ],
    mysql: [
      hex(
        '2f000000 0a 3500 01000000 6162636465666768 00 0082 21 0200 0000 15 00000000000000000000 696a6b6c6d6e6f7071727374 00',
      ),
      hex('07000002 00 00 00 0200 0000'),
      hex(
        '01000001 01 17000002 03646566 00 00 00 0161 00 0c 3f00 01000000 08 8100 00 0000 05000003 fe00000200 02000004 0131 05000005 fe00000200',
      ),
    ],
    redis: [Buffer.from('+OK\r\n'), Buffer.from('*2\r\n$5\r\nalive\r\n:1\r\n')],
  };
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  for (const [kind, replies] of Object.entries(dialogues)) {
    const scripts = [replies];
    const server = await serveTcp(t, (socket) => {
      const script = [...(scripts.pop() ?? replies)];
      const answer = () => socket[script.length > 1 ? 'write' : 'end'](script.shift() ?? '');
      hangUpAtEnd(socket).on('data', () => script.length > 0 && answer());
      if (kind === 'mysql') answer();
    });
    const probe = service(kind, { receive: undefined });
    t.match(await runner.ask(probe, server), /^pass/, `${kind}: the dialogue itself passes`);
    for (const changes of fc.sample(edits, { seed: 11, numRuns: 60 })) {
      const script = replies.map((reply) => Buffer.from(reply));
      for (const [which, at, byte] of changes) {
        const reply = script[which % script.length];
        reply[at % reply.length] = byte;
      }
      scripts.push(script);
    }
    const results = await Promise.all(
      Array.from({ length: scripts.length }, () =>
        runner.once(checkOf(probe, server, { timeoutMs: TIMEOUT_MS })),
      ),
    );
    t.notOk(
      results.some(({ outcome }) => outcome === 'inconclusive'),
      `${kind}: each has a verdict`,
    );
  }
});
