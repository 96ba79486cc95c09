import t from 'tap';
import { chooseNextHop } from '#src/bgp/next-hop.js';

/** Each address is like `2001:db8::2/64 deprecated`, and is on eth0 unless it says `eth1`. */
function nextHop(family, list, facts = {}) {
  const addresses = list.map((text) => ({
    address: text.split('/')[0],
    prefixLength: parseInt(text.split('/')[1]),
    link: text.includes('eth1') ? 'eth1' : 'eth0',
    deprecated: text.includes('deprecated'),
    secondary: text.includes('secondary'),
  }));
  const found = chooseNextHop(family, { local: '192.0.2.1', peer: '192.0.2.2', addresses, ...facts });
  return found && [found.address, found.linkLocal].filter(Boolean).join(' ');
}

const [FOUR, LINK_LOCAL] = ['192.0.2.1/24', 'fe80::1/64'];

t.test('over IPv4, the best IPv6 address of the same interface', async (t) => {
  const six = (list, facts) => nextHop(6, [FOUR, ...list], facts);
  t.equal(six([LINK_LOCAL, '2001:db8::7/128', '2001:db8:1::1/64 eth1']), undefined);
  t.equal(six(['2001:db8::3/64 deprecated', '2001:db8::2/64 secondary', '2001:db8::1/64']), '2001:db8::1');
  t.equal(six(['2001:db8::3/64 deprecated']), '2001:db8::3', 'rather than none');
  const current = '2001:db8::1';
  t.equal(six(['2001:db8::2/64', `${current}/64`], { current }), current, 'an equal one changes nothing');
  t.equal(six(['2001:db8::2/64', `${current}/64 deprecated`], { current }), '2001:db8::2');
  t.equal(six([], { current }), undefined);
  t.equal(nextHop(6, [], { current }), current, 'unless the whole interface is being set up anew');
});

t.test('the link-local address goes along only for our own next hop, to a peer on the link', async (t) => {
  const six = (facts) => nextHop(6, [FOUR, 'fe80::9/64 eth1', LINK_LOCAL, '2001:db8::1/64'], facts);
  t.equal(six(), '2001:db8::1 fe80::1');
  t.equal(six({ local: '2001:db8::1', peer: '2001:db8::2' }), '2001:db8::1 fe80::1');
  t.equal(six({ configured: '2001:db8::1' }), '2001:db8::1 fe80::1');
  t.equal(six({ configured: '2001:db8::99' }), '2001:db8::99');
  t.equal(six({ peer: '198.51.100.1' }), '2001:db8::1');
});

t.test("over IPv6, a deprecated local address gives way to one in the peer's subnet", async (t) => {
  const facts = { local: '2001:db8::1', peer: '2001:db8::ff' };
  const list = ['2001:db8::1/64 deprecated', '2001:db8:5::1/64'];
  t.equal(nextHop(6, list, facts), '2001:db8::1');
  t.equal(nextHop(6, [...list, '2001:db8::2/64'], facts), '2001:db8::2');
});

t.test('IPv4 routes over IPv6', async (t) => {
  const global = { local: '2001:db8::1', peer: '2001:db8::2' };
  const unnumbered = { local: 'fe80::1', peer: 'fe80::2', link: 'eth0' };
  const list = ['2001:db8::1/64', LINK_LOCAL];
  const extendedNextHop = true;
  t.equal(nextHop(4, [FOUR, ...list], { ...global, extendedNextHop }), '192.0.2.1');
  t.equal(nextHop(4, list, { ...global, extendedNextHop }), '2001:db8::1 fe80::1');
  t.equal(nextHop(4, [FOUR, ...list], { ...unnumbered, extendedNextHop }), 'fe80::1 fe80::1');
  t.equal(nextHop(4, [FOUR, ...list], unnumbered), '192.0.2.1');
  t.equal(nextHop(4, list, unnumbered), undefined);
});
