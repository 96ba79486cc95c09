import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { parseAddress } from '#src/model/address.js';
import dnsPacket from 'dns-packet';
import { Query } from '#src/pools/dns/message.js';
import { AddressBook } from '#src/pools/address-book.js';
import { parseHosts } from '#src/linux/name-files.js';
import { candidateNames, parseResolvConf } from '#src/linux/resolv-conf.js';
import { createResolver } from '#src/pools/resolver.js';
import { DnsSource } from '#src/pools/source-dns.js';
import { FakeClock } from '#support/clock.js';
import { serveZone } from '#support/name-server.js';
import { temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';

async function setUp(t, zone, { hosts = '', resolv = '', tcp = false, both = false } = {}) {
  const [folder, clock] = [temporaryFolder(t), new FakeClock()];
  const [dns, second] = [await serveZone(t, zone, { tcp }), await serveZone(t, zone)];
  const [hostsFile, resolvConf] = [join(folder, 'hosts'), join(folder, 'resolv.conf')];
  writeFileSync(hostsFile, hosts);
  writeFileSync(resolvConf, resolv);
  const servers = both ? [dns.endpoint, second.endpoint] : [dns.endpoint];
  const resolver = createResolver({ clock, hostsFile, resolvConf, servers });
  const find = async (name, family = 4) => (await resolver.resolve(name, family)).addresses.join();
  return { dns, second, clock, hostsFile, resolver, find };
}

t.test('literals and the hosts file need no query', async (t) => {
  const hosts = '# 192.0.2.9 web\n192.0.2.1 Web.test web # old\n2001:db8:0::1\tweb\n';
  const { dns, clock, hostsFile, resolver, find } = await setUp(t, {}, { hosts });
  t.strictSame(
    [await find('192.0.2.7'), await find('WEB.test.'), await find('web', 6), await find('localhost')],
    ['192.0.2.7', '192.0.2.1', '2001:db8::1', '127.0.0.1'],
  );
  t.strictSame(await resolver.reverse('192.0.2.1'), ['Web.test', 'web']);
  await t.rejects(find('192.0.2.7', 6), /not an IPv6 address/);
  await t.rejects(find('192.0.2.300'), /not a valid host name/);
  writeFileSync(hostsFile, '192.0.2.2 web\n');
  await clock.advance(1000);
  t.equal(await find('web'), '192.0.2.2', 'an edit counts');
  t.strictSame(dns.queries, []);
});

t.test('DNS gives addresses, TTLs and aliases', async (t) => {
  const { dns, resolver, find } = await setUp(t, {
    'web.test': { A: ['192.0.2.2', '192.0.2.1'], AAAA: ['2001:db8::1'], ttl: 30 },
    'alias.test': { CNAME: 'web.test', ttl: 5 },
    'four.test': { A: ['192.0.2.4'] },
    '1.2.0.192.in-addr.arpa': { PTR: ['web.test'] },
    'loop.test': { CNAME: 'loop.test' },
  });
  t.strictSame(await resolver.resolve('web.test', 4), {
    addresses: ['192.0.2.1', '192.0.2.2'],
    ttlMs: 30_000,
    fullName: 'web.test',
  });
  const aliased = { addresses: ['2001:db8::1'], ttlMs: 5000, fullName: 'alias.test' };
  t.strictSame(await resolver.resolve('alias.test', 6), aliased);
  dns.recursive = false;
  t.strictSame(await resolver.resolve('alias.test', 6), aliased, 'from a server that gives the alias alone');
  await t.rejects(find('loop.test'), /no IPv4 address/);
  await t.rejects(find('four.test', 6), /no IPv6 address/);
  await t.rejects(find('none.test'), /no such host/);
  t.strictSame([await resolver.reverse('192.0.2.1'), await resolver.reverse('::2')], [['web.test'], []]);
});

t.test('the search goes on past SERVFAIL, but not for a name that was found in that domain', async (t) => {
  const zone = { 'web.b.test': { A: ['192.0.2.1'] } };
  const { dns, resolver, find } = await setUp(t, zone, { resolv: 'domain x.test\nsearch a.test b.test\n' });
  t.equal(await find('web'), '192.0.2.1');
  t.strictSame(dns.queries.splice(0), ['A web.a.test', 'A web.b.test']);
  dns.failure = (name) => (name.endsWith('.a.test') ? 'SERVFAIL' : undefined);
  t.equal(await find('web'), '192.0.2.1');
  await t.rejects(find('db'), /SERVFAIL/, 'a failure is not taken for "no such host"');
  await t.rejects(resolver.resolve('web', 4, { foundAs: 'web.a.test' }), /SERVFAIL/);
  t.strictSame(candidateNames('a.b', parseResolvConf('search s\noptions ndots:2')), ['a.b.s', 'a.b']);
  t.strictSame(candidateNames('a.b', parseResolvConf('search s')), ['a.b', 'a.b.s']);
});

t.test('a pool whose name has gone is not replaced from a later search domain', async (t) => {
  const zone = { 'web.a.test': { A: ['192.0.2.1'], ttl: 1 }, 'web.b.test': { A: ['192.0.2.9'], ttl: 1 } };
  const { clock, resolver } = await setUp(t, zone, { resolv: 'search a.test b.test\n' });
  const source = new DnsSource({ kind: 'dns', name: 'web' }, 4, clock, resolver);
  t.teardown(() => source.close());
  const { signal } = new AbortController();
  const read = async () => (await source.read(signal)).records[0].addresses;
  const readAgain = async () => {
    await clock.advance(1000);
    await source.changed(signal);
    return read();
  };
  t.strictSame(await read(), ['192.0.2.1']);
  delete zone['web.a.test'];
  await t.rejects(readAgain(), /no such host/);
  zone['web.a.test'] = { A: ['192.0.2.2'] };
  t.strictSame(await readAgain(), ['192.0.2.2']);
});

t.test('a large answer comes over TCP, with its TTL', async (t) => {
  const A = Array.from({ length: 257 }, (_, index) => `198.18.${index >> 8}.${index & 255}`);
  const zone = { 'big.test': { A, ttl: 30 }, 'odd.test': { A: ['192.0.2.1'], ttl: 2 ** 31 } };
  const { dns, resolver } = await setUp(t, zone, { tcp: true });
  t.strictSame(await resolver.resolve('big.test', 4), {
    addresses: A.sort(),
    ttlMs: 30_000,
    fullName: 'big.test',
  });
  t.equal(dns.queries.length, 2);
  t.equal((await resolver.resolve('odd.test', 4)).ttlMs, 0, 'a TTL with its highest bit set is 0');
});

t.test('a silent server is asked again, and then left for the next', async (t) => {
  const { dns, second, clock, find } = await setUp(t, { 'web.test': { A: ['192.0.2.1'] } }, { both: true });
  const asked = (count) => waitFor(`query ${count}`, () => dns.queries.length === count);
  dns.failure = 'silent';
  let answer = find('web.test');
  await asked(1);
  await clock.advance(4999);
  await asked(2);
  t.strictSame(second.queries, [], 'it has its 5 s');
  await clock.advance(1);
  t.equal(await answer, '192.0.2.1');

  answer = find('web.test');
  await asked(3);
  await clock.advance(200);
  t.equal(await answer, '192.0.2.1', 'the next name does not wait so long');
  t.equal(clock.pendingTimers, 0);
});

t.test('any datagram can be read', async (t) => {
  const query = new Query({ name: 'web.test', type: 'A' }, false);
  const answers = [{ name: 'web.test', type: 'CNAME', data: 'a.test' }];
  const reply = dnsPacket.encode({ ...dnsPacket.decode(query.message), type: 'response', answers });
  t.equal(query.readReply(reply).answers.length, 1);
  t.equal(query.readReply(query.message), undefined, 'an echo of the query is no reply');
  t.equal(query.readReply(reply.subarray(0, -3)).error, 'EBADRESP');
  const place = fc.nat(reply.length - 1);
  const property = fc.property(place, fc.nat(255), place, (offset, byte, cut) => {
    query.readReply(Buffer.from(reply).fill(byte, offset, offset + 1));
    query.readReply(reply.subarray(0, cut));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});

t.test('many names resolve at once, and one name is asked for once', async (t) => {
  const names = Array.from({ length: 400 }, (_, index) => `h${index}.test`);
  const addressOf = (index) => `198.18.${index >> 8}.${index & 255}`;
  const { dns, find } = await setUp(
    t,
    Object.fromEntries(names.map((name, i) => [name, { A: [addressOf(i)] }])),
  );
  const found = await Promise.all([...names, ...names].map((name) => find(name)));
  t.strictSame(found, [...names.keys(), ...names.keys()].map(addressOf));
  t.equal(dns.queries.length, names.length);
});

t.test('an address is refreshed by its TTL, and kept while DNS is down', async (t) => {
  const clock = new FakeClock();
  let answer = ['192.0.2.2'];
  let [lookups, changes] = [0, 0];
  const resolve = async () => {
    lookups++;
    if (!answer) throw new Error('no answer');
    return { addresses: answer, ttlMs: 30_000 };
  };
  const book = new AddressBook(4, { clock, resolver: { resolve } }, () => changes++);
  const state = async (ms) => (await clock.advance(ms), [book.addressOf('web'), book.problem]);
  book.track(['web', '192.0.2.9']);
  t.strictSame([await state(29_000), lookups, changes], [['192.0.2.2', undefined], 1, 1]);
  answer = ['192.0.2.1', '192.0.2.2'];
  t.strictSame(
    [await state(1000), lookups, changes],
    [['192.0.2.2', undefined], 2, 1],
    'the one in use stays',
  );
  answer = undefined;
  t.strictSame(await state(600_000), ['192.0.2.2', 'cannot resolve web (keeping 192.0.2.2): no answer']);
  answer = ['192.0.2.3'];
  t.strictSame(await state(10_000), ['192.0.2.3', undefined]);
  book.track([]);
  t.equal(clock.pendingTimers, 0);
});

t.test('any hosts file or resolv.conf can be read', async (t) => {
  const unit = fc.constantFrom(...' \n\t#;.:a1', '192.0.2.1', '::1', 'search', 'options', 'ndots:');
  const property = fc.property(
    fc.oneof(fc.string({ unit, maxLength: 40 }), fc.string({ unit: 'binary' })),
    (text) => {
      for (const address of parseHosts(text).namesOf.keys()) assert.equal(parseAddress(address), address);
      assert.ok(candidateNames('web', parseResolvConf(text)).includes('web'));
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));
});
