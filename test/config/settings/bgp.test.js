import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { planPeer } from '#src/bgp/peer-plan.js';
import { parseSettings } from '#src/config/settings/settings.js';
import { formatDiagnostic } from '#src/util/diagnostic.js';

const fileText = (path) => readFileSync(new URL(`../../../${path}`, import.meta.url), 'utf8');
const SAMPLE = fileText('conf/ballast-bgp.conf');

function read(text) {
  const { value, diagnostics } = parseSettings(text, 'f');
  return { bgp: value?.bgp, messages: diagnostics.map(formatDiagnostic) };
}

/** `bgp` is on line 3 and `peer` on line 6, if the first is one line. */
const withKeys = (bgp = '', peer = '') =>
  read(`[bgp]\nlocal-asn = 64600\n${bgp}\n[peer edge]\naddress = 192.0.2.2\n${peer}\n`);

t.test('the sample', async (t) => {
  const { bgp, messages } = read(SAMPLE);
  t.strictSame(messages, []);
  t.has(bgp, {
    ...{ localAsn: 64600, med: 0, communities: ['64600:10', '65535:65281'] },
    ...{ bindAddresses: true, alwaysAnnounce: false },
    peers: [
      { name: 'edge1', address: '198.18.0.2', asn: 64601, bfd: { intervalMs: 100, multiplier: 3 } },
      { name: 'edge2', address: '2001:db8::3' },
    ],
  });
});

t.test("every key, and a peer's own value over the daemon's", async (t) => {
  const { bgp, messages } = withKeys(
    `router-id = 10.0.0.1\n as-path = 64600, 1.10\n med = 5\n local-preference = 7\n communities = 1:2:3
     next-hop-ipv4 = 192.0.2.8\n next-hop-ipv6 = 2001:DB8:0::8\n hold-time = 90\n listen = 192.0.2.1
     listen-port = 1179\n announce-when = all-ready\n hold-down = 500ms\n drain-time = 0\n hang-timeout = 3
     graceful-restart = 2m\n bind-addresses = no\n follow-cluster = no\n bfd = yes\n bfd-interval = 50ms`,
    `asn = 64600\n port = 1790\n source-address = 192.0.2.1\n multihop = 2\n ttl-security = yes
     password = "a #b"\n passive = yes\n med = 6\n hold-time = 0\n bfd-multiplier = 5`,
  );
  t.strictSame(messages, []);
  t.has(bgp, {
    ...{ listen: { addresses: ['192.0.2.1'], port: 1179 }, needsAllServices: true, holdDownMs: 500 },
    ...{ drainMs: 0, hangTimeoutMs: 3000, bindAddresses: false, followCluster: false },
  });
  t.strictSame(planPeer(bgp.peers[0], '192.0.2.2', bgp), {
    linkBandwidth: undefined,
    ...{ name: 'edge', nextHop4: '192.0.2.8', nextHop6: '2001:db8::8' },
    attributes: { med: 6, localPreference: 7, asPath: [64600, 65546], communities: ['1:2:3'] },
    session: {
      link: undefined,
      ...{ address: '192.0.2.2', port: 1790, asn: 64600, localAsn: 64600, routerId: '10.0.0.1' },
      ...{ sourceAddress: '192.0.2.1', multihop: 2, ttlSecurity: true, password: 'a #b', passive: true },
      ...{ holdSeconds: 0, restartSeconds: 120, bfd: { intervalMs: 50, multiplier: 5 } },
    },
  });
  t.equal(withKeys('bfd = yes', 'bfd = no').bgp.peers[0].bfd, undefined);
});

t.test('a peer on an interface', async (t) => {
  const withPeer = (keys) => read(`[bgp]\nlocal-asn = 64600\n[peer]\n${keys}`);
  for (const [keys, name, address] of [
    ['interface = eth0.7', 'eth0.7', undefined],
    ['interface = eth0.7\naddress = FE80::1\nsource-address = fe80::2', 'fe80::1%eth0.7', 'fe80::1'],
    ['address = fe80::1%eth0.7', 'fe80::1%eth0.7', 'fe80::1'],
  ]) {
    const [peer] = withPeer(keys).bgp.peers;
    t.strictSame([peer.name, peer.address, peer.link], [name, address, 'eth0.7']);
  }
  t.equal(withPeer('address = fe80::1%a\n[peer b]\naddress = fe80::1%b').bgp.peers.length, 2);
  for (const [keys, expected] of [
    ['asn = 1', 'f:3: [peer] needs "address = ..."'],
    ['address = fe80::1', 'f:4: a link-local address needs "interface = NAME"'],
    ['address = 192.0.2.2\ninterface = eth0', 'f:4: with an interface, address must be link-local'],
    ['address = fe80::1%eth0\ninterface = eth1', 'f:5: interface is eth1, but the address is on eth0'],
    ['address = fe80::1%', 'f:4: address must be an IP address'],
    ['interface = a-name-of-16-bytes', "f:4: interface must be an interface's name"],
    ['interface = eth0\nmultihop = 2', 'f:5: a peer on an interface is one hop away'],
    ['interface = eth0\nsource-address = 2001:db8::1', 'f:5: source-address must be a link-local address'],
    ['interface = eth0\n[peer b]\ninterface = eth0', 'f:6: eth0 is already the peer on line 3'],
  ]) {
    const { bgp, messages } = withPeer(keys);
    t.match([bgp, messages.length, messages[0]], [undefined, 1, expected]);
  }
});

t.test('link bandwidth, for all peers or for one', async (t) => {
  const of = (...keys) => withKeys(...keys).bgp.peers[0].linkBandwidth;
  t.strictSame(of('link-bandwidth = yes'), { bitsPerWeight: 1e6, transitive: false });
  t.strictSame(of('link-bandwidth-transitive = yes', 'link-bandwidth = 10kbit'), {
    bitsPerWeight: 1e4,
    transitive: true,
  });
  t.equal(of('link-bandwidth = 1Gbit', 'link-bandwidth = no'), undefined);
  t.match(withKeys('link-bandwidth = 100').messages, [/^f:3: link-bandwidth must be yes, no, or/]);
  t.match(withKeys('link-bandwidth-damping = 1s').messages, [/^f:3: warning: .* has no effect/]);
});

t.test('a wrong value is refused, with its line', async (t) => {
  const inBgp = [
    ...['router-id = ::1', 'router-id = 0.0.0.0', 'med = -1', 'med = 4294967296', 'hold-time = 2'],
    ...['as-path = 64600 x', `as-path = ${'64600 '.repeat(129)}`, 'communities = 65536:1', 'communities ='],
    ...['bfd-interval = 300', 'bfd-interval = 1ms', 'graceful-restart = yes', 'graceful-restart = 4096'],
    ...['announce-when = never', 'next-hop-ipv6 = fe80::1', 'listen = eth0', 'hang-timeout = 0'],
  ];
  const inPeer = ['asn = 0', 'asn = 23456', 'asn = 4294967295', 'source-address = ::1', 'multihop = 256'];
  for (const [line, number] of [...inBgp.map((each) => [each, 3]), ...inPeer.map((each) => [each, 6])]) {
    const { bgp, messages } = number === 3 ? withKeys(line) : withKeys('', line);
    t.match(messages[0], `f:${number}: ${line.split(' ')[0]} `, line.slice(0, 30));
    t.equal(bgp, undefined);
  }
});

t.test('what does not fit together', async (t) => {
  for (const [{ messages }, expected] of [
    [read('[bgp]\nlocal-asn = 1'), 'f:1: [bgp] needs a router'],
    [read('[peer a]\naddress = 192.0.2.2'), 'f:1: [peer] needs a [bgp] section'],
    [withKeys('', '[peer b]\naddress = 192.0.2.2'), 'f:7: 192.0.2.2 is already the peer on line 4'],
    [withKeys('', 'passive = yes'), 'f:6: a passive peer needs "listen = yes"'],
    [withKeys('', 'pasword = x'), 'f:6: unknown key "pasword" in [peer]; did you mean "password"?'],
    [withKeys('bfd-interval = 50ms'), 'warning: the BFD timers have no effect'],
    [withKeys('listen-port = 1179'), 'f:3: warning: listen-port has no effect'],
    [withKeys('as-path = 1 2'), 'f:3: warning: as-path is the whole path'],
    [withKeys('', 'local-preference = 1\nasn = 2'), 'f:6: warning: local-preference is not sent'],
    [withKeys('local-preference = 1', 'asn = 2'), 'f:3: warning: local-preference is not sent'],
  ]) {
    t.match(messages.join('\n'), expected);
  }
  const secret = 'x'.repeat(81);
  t.strictSame(withKeys('', `password = ${secret}`).messages, ['f:6: password must have 1 to 80 bytes']);
});

t.test('any value gives settings or an error', async (t) => {
  const keys = [...fileText('docs/bgp.md').matchAll(/^\| `([a-z\d-]+)` /gm)].map(([, key]) => key);
  const value = fc.oneof(fc.string(), fc.nat().map(String), fc.ipV6(), fc.constantFrom('yes', '1s', '1:1'));
  const line = fc.tuple(fc.constantFrom(...keys), value).map((pair) => pair.join(' = '));
  const property = fc.property(line, line, (inBgp, inPeer) => {
    const { bgp, messages } = withKeys(inBgp, inPeer);
    return (bgp === undefined) === messages.some((message) => !message.includes(': warning: '));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));
});
