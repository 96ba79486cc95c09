import fc from 'fast-check';
import t from 'tap';
import { stillOpen } from '#src/cli/client/drain.js';
import { statusLines } from '#src/cli/client/status-text.js';
import { paint, wantsColour } from '#src/cli/client/terminal.js';
import { complete } from '#src/cli/completion/complete.js';

const NOW = 1e12;
const counts = { total: 2, pooled: 1, failing: 1, out: 0, waiting: 0 };
const server = (host, state, condition, reasonCode, reason, outcome, result) => ({
  ...{ host, port: 80, state, condition, reasonCode, reason, since: NOW - 125_000, configuredWeight: 10 },
  weight: condition === 'serving' ? 10 : 0,
  live: condition === 'serving' ? { activeConnections: 120, inactiveConnections: 4 } : null,
  checks: [{ name: 'http', outcome, reason: result, durationMs: 2.25 }],
});
const status = {
  daemon: {
    ...{ hostname: 'lvs1', phase: 'running', version: '1.0.0', dataplane: 'ipvs', reloadError: '' },
    problems: [],
    problemCount: 0,
    ...{ startedAt: NOW - 7_200_000, reportedAt: NOW, services: 1, servicesReady: 1, servers: counts },
  },
  services: [
    {
      ...{ name: 'web', protocol: 'tcp', address: '192.0.2.1:80', scheduler: 'wrr', ready: true, counts },
      pool: { url: 'etcd://etcd/web', confirmedAt: NOW - 90_000, problem: 'no answer' },
      servers: [
        server('2001:db8::1', 'up', 'serving', 'healthy', 'passing', 'pass', '200 OK'),
        server('web2\n', 'down', 'failing', 'check-failed', 'http check failed: refused', 'fail', 'refused'),
      ],
    },
  ],
  bgp: {
    peers: [
      {
        name: 'edge',
        address: '192.0.2.254',
        asn: 64601,
        state: 'idle',
        since: 0,
        bfd: 'off',
        announcedRoutes: 0,
        lastError: 'Bad Peer AS',
        warnings: [],
      },
    ],
    routes: [{ address: '192.0.2.1', announced: false, reason: 'held down' }],
  },
  cluster: {
    ...{ node: 'lvs1', coordinator: 'lvs1', quorate: false, notices: ['lvs2 cannot be fenced'] },
    nodes: [
      { name: 'lvs1', state: 'online', linksDown: [] },
      { name: 'lvs2', state: 'lost', linksDown: ['eth1'] },
    ],
    resources: [{ id: 'vip', nodes: [], failCount: 0, reason: 'no quorum' }],
  },
};

t.test('a status, for people', async (t) => {
  t.equal(
    statusLines(status)
      .map((line) => paint(line, false))
      .join('\n'),
    String.raw`lvs1  running  ballast 1.0.0 on ipvs, started 2h ago
1 of 1 service ready, 1 of 2 servers pooled, 1 failing

  SERVER            STATE   FOR  WEIGHT  ACTIVE  INACTIVE  CHECK  REASON
web  tcp 192.0.2.1:80, wrr  ready  1 of 2 pooled
  pool etcd://etcd/web, confirmed 1m30s ago: no answer
  [2001:db8::1]:80  up     2m5s      10     120         4  2.3ms  http: 200 OK
  web2\n:80         down   2m5s    0/10       -         -  2.3ms  http check failed: refused

BGP  0 of 1 route announced
  PEER                 AS  STATE  FOR  BFD  ROUTES  LAST ERROR
  edge 192.0.2.254  64601  idle     -  off       0  Bad Peer AS
  192.0.2.1 is not announced: held down

Cluster  NO QUORUM
  lvs2 cannot be fenced
  NODE  STATE
  lvs1  online  this node, coordinator
  lvs2  lost    not heard on eth1
  RESOURCE  ON       FAILURES  REASON
  vip       stopped         0  no quorum`,
  );
});

t.test('colour', async (t) => {
  t.equal(paint(['ab', ['cdef', 'good'], 'g'], true, 4), 'ab\x1b[32mcd\x1b[0m');
  const cases = [
    [true, {}],
    [false, {}],
    [true, { NO_COLOR: '1' }],
    [true, { TERM: 'dumb' }],
    [false, { FORCE_COLOR: '1' }],
  ];
  t.same(
    cases.map(([isTTY, env]) => wantsColour({ isTTY }, env)),
    [true, false, false, false, true],
  );
});

t.test('what a drain says is open', async (t) => {
  const live = { activeConnections: 0, inactiveConnections: 3, persistentClients: 1 };
  t.equal(stillOpen({ protocol: 'udp' }, { live }), '3 UDP flows and 1 persistent client');
  t.equal(stillOpen({ protocol: 'tcp' }, { live }), '1 persistent client');
});

t.test('completion runs only listed commands, and offers only plain words', async (t) => {
  const asked = new Set();
  const sources = {
    help: async (path) => (
      asked.add(path.join(' ')),
      path.length === 0
        ? 'Usage: ballast COMMAND\n  drain  it\n'
        : 'Arguments:\n  server  it\n\nOptions:\n  --service <service>  it\n'
    ),
    names: async () => ({ services: ['web'], servers: ['web1', 'web1', 'web$(id)', 'web 2'] }),
  };
  t.same(await complete('ballast drain we', sources), ['web1']);
  t.same(await complete('ballast drain --service web ', sources), ['web1']);
  t.same(await complete('ballast drain web1 --service=w', sources), ['--service=web']);
  const words = fc.array(
    fc.oneof(fc.string(), fc.constantFrom('drain', 'help', '--service', '--service=', '')),
  );
  await fc.assert(
    fc.asyncProperty(words, async (line) => Array.isArray(await complete(line.join(' '), sources))),
    { seed: 6 },
  );
  t.same([...asked], ['', 'drain']);
});
