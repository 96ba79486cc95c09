// Pools from DNS, with a resolver and a clock that the test controls.
import t from 'tap';
import { LookupError } from '#src/pools/dns/lookup-error.js';
import { entryName } from '#src/pools/entry.js';
import { parsePoolUrl, poolPortWarning } from '#src/pools/public/pool-url.js';
import { createPoolSources } from '#src/pools/sources.js';
import { FakeClock } from '#support/clock.js';
import { recordingLog } from '#support/log.js';
import { temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';

const [A, B, C, D] = [1, 2, 3, 4].map((last) => `192.0.2.${last}`);
const srv = (target, more) => ({ target, port: 80, priority: 10, weight: 5, addresses: [], ...more });

/** `zone` maps a name to its addresses, its SRV records or the code of an error. Every TTL is 30 s. */
async function follow(t, url, zone, { guard, stateDir } = {}) {
  const [clock, log, queries] = [new FakeClock(), recordingLog(), []];
  const answer = (field) => async (name) => {
    queries.push(name);
    const found = zone[name] ?? 'ENOTFOUND';
    if (typeof found === 'string') throw new LookupError(found);
    return { [field]: found, ttlMs: 30_000 };
  };
  const resolver = { resolve: answer('addresses'), resolveSrv: answer('records') };
  const sources = createPoolSources({ clock, log, resolver, stateDir });
  t.teardown(() => sources.close());
  let members;
  const watch = sources.watch({ url, family: 4, guard }, (delivered) => (members = delivered));
  await waitFor(
    'a pool or a problem',
    async () => (await clock.advance(1), members ?? watch.health().problem),
  );
  const after = async (ms) => (await clock.advance(ms), members?.map(entryName).join(' '));
  return {
    clock,
    log,
    queries,
    sources,
    after,
    members: () => members,
    problem: () => watch.health().problem,
  };
}

t.test('the URLs', async (t) => {
  t.strictSame(parsePoolUrl('dns://web.test:8080/'), { kind: 'dns', name: 'web.test', port: 8080 });
  t.strictSame(parsePoolUrl('DNS+SRV://_http._tcp.web.'), {
    kind: 'dns+srv',
    name: '_http._tcp.web.',
    port: undefined,
  });
  for (const rest of [
    '',
    '192.0.2.1:53',
    'ns.test/web.test',
    'web:0',
    'web:70000',
    'a..b',
    'user:secret@web',
  ])
    t.throws(
      () => parsePoolUrl(`dns://${rest}`),
      /^write dns:\/\/NAME:PORT, with the name to look up; the DNS/,
      rest,
    );
  t.throws(() => parsePoolUrl('dns+srv://web:80'), /SRV records give the ports/);
  t.match(poolPortWarning('dns://web:8080', 'gate', 80), /gate cannot change the port/);
  t.equal(
    poolPortWarning('dns://web:8080', 'masq', 80) ?? poolPortWarning('dns://web:80', 'gate', 80),
    undefined,
  );
});

t.test('addresses follow their TTL, and the last good list stays through a failure', async (t) => {
  const zone = { web: [A, B] };
  const { after, queries, problem, clock, sources } = await follow(t, 'dns://web:81', zone);
  zone.web = [B, C];
  t.strictSame([await after(29_000), queries.length], [`${A}:81 ${B}:81`, 1]);
  t.equal(await after(1100), `${B}:81 ${C}:81`);
  zone.web = 'ENOTFOUND';
  t.equal(await after(90_000), `${B}:81 ${C}:81`);
  t.strictSame([problem(), queries.length], ['no such host', 13], 'it is asked ever less often');
  zone.web = [D];
  t.strictSame([await after(11_000), problem()], [`${D}:81`, undefined]);
  await sources.close();
  await clock.advance(100);
  t.equal(clock.pendingTimers, 0);
});

t.test('SRV gives ports, weights and priorities, in an order of its own', async (t) => {
  const records = [
    srv('c', { priority: 20, port: 0 }),
    srv('b', { weight: 0, port: 81 }),
    srv('same', { priority: 30, addresses: [A] }),
    srv('a', { addresses: [A] }),
    srv('six'),
  ];
  const zone = { web: records, 'b.': [B], 'c.': [C, D], 'six.': 'ENODATA' };
  const { members, problem, after, log } = await follow(t, 'dns+srv://web', zone);
  t.strictSame(
    members().map(({ address, port, weight, srv }) => [srv.target, address, port, weight, srv.priority]),
    [
      ['a', A, 80, 5, 10],
      ['b', B, 81, 1, 10],
      ['c', C, undefined, 5, 20],
      ['c', D, undefined, 5, 20],
    ],
  );
  t.equal(problem(), undefined, 'a target of the other IP version is no fault');
  zone.web = records.map((each) => (each.target === 'b' ? { ...each, priority: 5 } : each)).reverse();
  await after(31_000);
  t.match(log.lines, [/: b \(192.0.2.2:81\) priority 10 -> 5$/]);
});

t.test('a target that fails keeps its addresses, also through a restart, and the rest applies', async (t) => {
  const [stateDir, zone] = [temporaryFolder(t), { web: [srv('a'), srv('b')], 'a.': [A], 'b.': [B] }];
  const first = await follow(t, 'dns+srv://web', zone, { stateDir });
  await first.sources.close();
  const down = await follow(t, 'dns+srv://web', { web: 'ETIMEOUT' }, { stateDir });
  t.strictSame([await down.after(1), down.members()], [`${A}:80 ${B}:80`, first.members()]);
  await down.sources.close();

  Object.assign(zone, { web: [srv('a'), srv('c'), srv('typo')], 'a.': 'ESERVFAIL', 'c.': [C] });
  const { after, problem } = await follow(t, 'dns+srv://web', zone, { stateDir });
  t.equal(await after(1), `${A}:80 ${C}:80`);
  t.match(
    problem(),
    /^cannot resolve a \(keeping 192.0.2.1\): .*SERVFAIL\); the same goes for 1 other target$/,
  );
  zone.web = [srv('typo')];
  t.strictSame([await after(31_000), problem()], [`${A}:80 ${C}:80`, 'cannot resolve typo: no such host']);
});

t.test('the guard, and the record that says that there is no such service', async (t) => {
  const records = [A, B, C, D].map((address, index) => srv(`t${index}`, { addresses: [address] }));
  const zone = { web: records };
  const { after, problem } = await follow(t, 'dns+srv://web', zone, { guard: 0.3 });
  zone.web = records.slice(2);
  t.equal(await after(100_000), `${A}:80 ${B}:80 ${C}:80 ${D}:80`);
  t.match(problem(), /takes out 2 of 4 servers/);
  zone.web = [srv('')];
  t.strictSame([await after(31_000), problem()], ['', undefined]);
});

t.test('records and addresses that multiply past the limit are refused', async (t) => {
  const addresses = Array.from({ length: 400 }, (_, index) => `198.18.${index >> 8}.${index & 255}`);
  const records = Array.from({ length: 251 }, (_, index) => srv('a', { port: index + 1, addresses }));
  const { problem } = await follow(t, 'dns+srv://web', { web: records });
  t.equal(problem(), 'it has more than the limit of 100000 servers');
});
