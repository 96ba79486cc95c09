// The rules on given facts. test/system/control has them on a real kernel.
import fc from 'fast-check';
import t from 'tap';
import { countHandshakes } from '#src/control/doctor/connection-table.js';
import { diagnose } from '#src/control/doctor/diagnose.js';
import { service, serviceEntry } from '#support/model.js';

const NEIGHBOUR = { kind: 'neighbour', link: 'eth1', linkIndex: 2 };

/** Each server is `[active, inactive, weight, packets out]`. */
function examination(
  loads,
  { method = 'gate', protocol = 'tcp', standby = false, routed = false, scheduler = 'wrr', ...kernel } = {},
) {
  const servers = loads.map(
    ([activeConnections, inactiveConnections, weight = 10, packetsOut = 0], index) => ({
      host: `web${index}`,
      address: `198.51.100.${index}`,
      port: 80,
      method,
      live: {
        activeConnections,
        inactiveConnections,
        weight,
        traffic: { connections: activeConnections + inactiveConnections, packetsOut },
      },
    }),
  );
  return {
    services: [
      {
        service: service({}, { entry: { ...serviceEntry({ protocol }), scheduler } }),
        servers,
        standby,
        routed,
      },
    ],
    kernel: {
      ...{
        cautions: [],
        hasScheduler: () => true,
        staysOff: () => false,
        forwards: () => true,
        handshakes: new Map(),
      },
      arp: { asked: 1, claims: [] },
      sloppy: { tcp: false, sctp: false },
      routes: new Map([
        ['192.0.2.1', { kind: 'local' }],
        ...servers.map(({ address }) => [address, NEIGHBOUR]),
      ]),
      ...kernel,
    },
    descriptorLimit: 1024,
    checks: servers.length,
  };
}

const faults = (facts) =>
  diagnose(facts)
    .filter(({ severity }) => severity === 'error' || severity === 'warning')
    .map(({ rule, message }) => `${rule}: ${message}`);

t.test('black holes', async (t) => {
  const holes = (...args) => faults(examination(...args)).map((fault) => /^black-hole: (\w+)/.exec(fault)[1]);
  t.same(
    holes([
      [5000, 5200],
      [8100, 12000],
      [7800, 13000],
      [8000, 7900],
    ]),
    [],
    'ordinary variation',
  );
  t.same(
    holes([
      [3, 140_000],
      [2500, 1000],
      [2400, 1050],
    ]),
    ['web0'],
  );
  t.same(
    holes([
      [0, 9000],
      [1, 9000],
      [2400, 1050],
    ]),
    ['web0', 'web1'],
    'a majority of them',
  );
  t.same(
    holes([
      [0, 12],
      [2500, 1000],
      [2400, 1050],
    ]),
    [],
    'a server that has just been pooled',
  );
  t.same(
    holes([
      [25, 11, 1],
      [2500, 1000, 100],
    ]),
    [],
    'a small weight',
  );
  t.same(
    holes([
      [0, 9000, 0],
      [2500, 1000],
    ]),
    [],
    'a server that is out',
  );
  t.same(
    holes([
      [0, 900],
      [1, 950],
    ]),
    [],
    'short connections',
  );
  t.same(
    holes(
      [
        [0, 50],
        [0, 50, 10, 200],
      ],
      { method: 'masq' },
    ),
    ['web0'],
  );
  t.same(
    holes(
      [
        [0, 50],
        [0, 50],
      ],
      { method: 'masq', protocol: 'udp' },
    ),
    [],
    'one-way UDP',
  );
  t.same(
    holes(
      [
        [0, 50],
        [0, 50, 10, 50],
      ],
      { method: 'masq', protocol: 'udp' },
    ),
    ['web0'],
  );

  const entries = (server, vip, state, count) =>
    `TCP CB007109 9C40 ${vip} 0050 C633640${server} 0050 ${state}    59\n`.repeat(count);
  const table = [
    entries(0, 'C0000201', 'SYN_RECV', 30),
    entries(1, 'C0000201', 'FIN_WAIT', 30),
    entries(1, 'C0000201', 'SYN_RECV', 12),
    entries(1, 'C0000202', 'SYN_RECV', 90),
  ];
  t.same(
    holes(
      [
        [0, 30],
        [0, 42],
      ],
      { handshakes: countHandshakes(table.join('')) },
    ),
    ['web0'],
  );
});

t.test('the other rules', async (t) => {
  const one = [[0, 0]];
  t.same(faults(examination(one)), []);
  t.match(faults(examination(one, { hasScheduler: () => false })), [/^scheduler: .*"wrr", which web needs/]);
  t.same(faults(examination(one, { hasScheduler: () => undefined })), []);
  t.same(faults(examination(one, { forwards: () => false })), [], 'direct routing needs no forwarding');
  t.match(faults(examination(one, { forwards: () => false, method: 'masq' })), [/^forwarding: IPv4/]);
  t.match(faults({ ...examination(one), checks: 900 }), [
    /^descriptors: .*may open 1024 descriptors, and needs 1092/,
  ]);

  const routes = new Map([['198.51.100.0', NEIGHBOUR]]);
  const arp = { asked: 1, claims: [{ address: '192.0.2.1', link: 'eth1', mac: '02:00:00:00:00:01' }] };
  t.match(faults(examination(one, { routes })), [/^service-address: 192.0.2.1 is not/]);
  t.same(
    faults(examination(one, { routes, arp, standby: true })),
    [],
    'a standby, which hears the active director',
  );
  t.match(faults(examination(one, { arp })), [/^arp: another machine/]);
  t.same(faults(examination(one, { arp, routed: true })), [], 'another director that announces the address');
  const byServer = { ...arp, claims: [{ ...arp.claims[0], server: '198.51.100.0' }] };
  t.match(faults(examination(one, { arp: byServer, routed: true })), [/^arp: the real server/]);

  const shared = { routed: true, scheduler: 'mh' };
  t.match(faults(examination(one, shared)), [/^ecmp: net.ipv4.vs.sloppy_tcp is 0/]);
  t.match(faults(examination(one, { ...shared, protocol: 'sctp' })), [/^ecmp: net.ipv4.vs.sloppy_sctp is 0/]);
  for (const other of [
    { sloppy: { tcp: true } },
    { routed: false },
    { scheduler: 'wrr' },
    { protocol: 'udp' },
  ]) {
    t.same(faults(examination(one, { ...shared, ...other })), [], JSON.stringify(other));
  }

  const many = faults(examination(Array(80).fill([0, 50]), { method: 'masq' }));
  t.same([many.length, many.at(-1)], [51, 'black-hole: and 30 more like these']);
});

t.test("the kernel's connection table", async (t) => {
  const v6 = (last) => `2001:0db8:0000:0000:0000:0000:0000:000${last}`;
  const text = `Pro FromIP   FPrt ToIP     TPrt DestIP   DPrt State       Expires PEName PEData
TCP ${v6(1)} 9C40 ${v6(2)} 01BB ${v6(3)} 20FB SYN_RECV         59
TCP ${v6(1)} 0000 ${v6(2)} 01BB ${v6(3)} 20FB ASSURED         300
UDP C6120002 9C40 C6130001 0035 C612010B 0035 UDP             299
TCP C6120002 9C40 C6130001 0050 C612010B 0050 ESTABL`;
  const counts = { serviceAddress: '2001:db8::2', servicePort: 443, serverPort: 8443, all: 1, unfinished: 1 };
  t.same([...countHandshakes(text)], [['2001:db8::3', [counts]]]);

  const damaged = fc.tuple(fc.nat(text.length), fc.nat(8), fc.string({ unit: 'binary' }));
  const isSound = ([at, cut, added]) =>
    [...countHandshakes(text.slice(0, at) + added + text.slice(at + cut)).values()]
      .flat()
      .every(({ all, unfinished }) => all > 0 && unfinished <= all);
  t.doesNotThrow(() => fc.assert(fc.property(damaged, isSound), { seed: 6, numRuns: 500 }));
});

t.test('where the kernel can strand clients', async (t) => {
  const depooling = (facts) => diagnose(facts).filter(({ rule }) => rule === 'depooling');
  t.match(depooling(examination([[0, 0]])), { length: 1, 0: { severity: 'ok' } });
  t.match(depooling(examination([[0, 0]], { staysOff: () => true })), [
    { severity: 'warning', message: /expire_nodest_conn/, fix: /sysctl -w/ },
  ]);
  const hashed = examination([[0, 0]]);
  hashed.services[0].service.entry.scheduler = 'dh';
  t.match(depooling(hashed), [{ severity: 'warning', message: /^web: dh cannot pass over/ }]);
});

t.test("a mark is no black hole for another service's unfinished handshakes", async (t) => {
  const entries = [{ serviceAddress: '192.0.2.9', servicePort: 80, serverPort: 80, all: 40, unfinished: 40 }];
  for (const [inactive, count] of [
    [0, 0],
    [40, 1],
  ]) {
    const facts = examination([[0, inactive]], { handshakes: new Map([['198.51.100.0', entries]]) });
    facts.services[0].service.entry = serviceEntry({ mark: 7 });
    t.equal(
      diagnose(facts).filter(({ rule, severity }) => rule === 'black-hole' && severity === 'error').length,
      count,
    );
  }
});
