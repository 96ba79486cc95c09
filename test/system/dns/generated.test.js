// Ballast beside getent, on generated files and DNS servers. BALLAST_SEED and BALLAST_MACHINES give other runs.
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { serveZone } from '#support/name-server.js';
import { isolatedHost, lookUpBoth } from './machine.js';

const SEED = Number(process.env.BALLAST_SEED ?? 1);
const MACHINES = Number(process.env.BALLAST_MACHINES ?? 60);
const AT_ONCE = 10;
const DOMAINS = ['a.test', 'b.test', 'c.test'];
const NAMES = ['web', 'db.x', 'web.b.test'];
const FULL_NAMES = [
  ...new Set(NAMES.flatMap((name) => [name, ...DOMAINS.map((domain) => `${name}.${domain}`)])),
];
const QUESTIONS = ['4:web', '4:DB.x', '4:web.b.test', '4:web.a.test.', '6:web', '6:db.x'];

const oneOf = fc.constantFrom;
const seldom = (arbitrary, times = 3) =>
  fc.oneof({ arbitrary: fc.constant(undefined), weight: times }, arbitrary);
const someOf = (values, minLength = 1) => fc.shuffledSubarray(values, { minLength });
const joined = (words) => fc.tuple(words, oneOf(' ', '\t', '  ')).map(([list, gap]) => list.join(gap));

const domains = joined(someOf([...DOMAINS, 'b.test.', '.', 'C.TEST', 'bad..test']));
const options = joined(
  someOf([
    'ndots:0',
    'ndots:2',
    'ndots:3',
    'ndots:99',
    'no-tld-query',
    'edns0',
    'trust-ad',
    'single-request',
  ]),
);
const line = fc
  .tuple(
    oneOf('', '', '', '', '', '', ' ', '#', ';'),
    fc.oneof(
      domains.map((list) => `search ${list}`),
      domains.map((list) => `search\t${list}`),
      domains.map((list) => `domain ${list}`),
      options.map((list) => `options ${list}`),
      oneOf('', 'search', 'SEARCH a.test', 'nameserver nowhere', 'sortlist 192.0.2.0'),
    ),
    oneOf('', '', '', ' ', ' # c.test'),
  )
  .map((parts) => parts.join(''));
const failure = oneOf('SERVFAIL', 'SERVFAIL', 'REFUSED', 'NOTIMP', 'FORMERR', 'silent', 'referral', 'stray');
const byDomain = (arbitrary) => fc.record(Object.fromEntries(DOMAINS.map((domain) => [domain, arbitrary])));
const server = fc.record({
  closed: oneOf(false, false, false, false, true),
  family: oneOf(4, 4, 6),
  truncates: oneOf(false, false, false, true),
  failure: seldom(failure),
  failureIn: byDomain(seldom(failure)),
});
const machine = fc.record({
  lines: fc
    .tuple(someOf(DOMAINS, 3), oneOf('', '', '#'), fc.array(line, { maxLength: 3 }))
    .map(([list, comment, others]) => [`${comment}search ${list.join(' ')}`, ...others]),
  // The search goes past a domain only if every server fails for it.
  allFailIn: byDomain(oneOf(undefined, undefined, undefined, 'SERVFAIL', 'SERVFAIL', 'REFUSED')),
  servers: fc.array(server, { minLength: 1, maxLength: 4 }),
  records: fc.tuple(
    ...FULL_NAMES.map(() => oneOf('none', 'none', 'both', 'both', 'A', 'AAAA', 'alias', 'many')),
  ),
  hosts: seldom(
    someOf([
      '192.0.2.201 Web',
      '192.0.2.202 db db.x # web',
      '2001:db8::201 web',
      '::1 db.x',
      '::ffff:192.0.2.203 web',
    ]),
  ),
  sources: oneOf('files dns', 'files dns', 'dns files'),
  hostname: oneOf('lb1', 'lb1.a.test', 'lb1.c.test'),
  attempts: oneOf(1, 1, 2),
  LOCALDOMAIN: seldom(fc.oneof(domains, oneOf('')), 5),
  RES_OPTIONS: seldom(options),
});

/** An address tells which server gave it, and for which name. */
function zoneOf(records, serverNumber) {
  const zone = { 'target.test': { A: [`10.${serverNumber}.99.1`] } };
  records.forEach((kind, index) => {
    const A = Array.from(
      { length: kind === 'many' ? 40 : 1 },
      (_, last) => `10.${serverNumber}.${index}.${last}`,
    );
    const AAAA = [`2001:db8:${serverNumber}::${index}`];
    const entry = {
      both: { A, AAAA },
      A: { A },
      AAAA: { AAAA },
      many: { A },
      alias: { CNAME: 'target.test' },
    }[kind];
    if (entry) zone[FULL_NAMES[index]] = entry;
  });
  return zone;
}

const host = isolatedHost(t);

async function build(
  { lines, servers, allFailIn, records, hosts = [], attempts, LOCALDOMAIN, RES_OPTIONS, ...rest },
  number,
) {
  const resolv = [`options timeout:1 attempts:${attempts}`, ...lines];
  for (const [index, { closed, family, truncates, failure, failureIn }] of servers.entries()) {
    const address =
      family === 4 ? `127.${index + 1}.${number >> 8}.${number & 255}` : `fd00:${index + 1}::${number}`;
    if (family === 6) host.configure('lo', [`${address}/128`]);
    resolv.push(`nameserver ${address}`);
    if (closed) continue;
    const dns = await serveZone(t, zoneOf(records, index), { host, address, port: 53, tcp: true });
    const domainOf = (name) => DOMAINS.find((domain) => name.endsWith(`.${domain}`));
    dns.failure = (name) =>
      allFailIn[domainOf(name)] ??
      failureIn[domainOf(name)] ??
      failure ??
      (truncates ? 'truncated' : undefined);
  }
  const variables = Object.entries({ LOCALDOMAIN, RES_OPTIONS }).filter(([, value]) => value !== undefined);
  return {
    ...rest,
    resolv: `${resolv.join('\n')}\n`,
    hosts: `${hosts.join('\n')}\n`,
    variables: Object.fromEntries(variables),
  };
}

const differences = (results) => results.filter(({ getent, ballast }) => !isDeepStrictEqual(getent, ballast));

t.test('both find the same addresses', async (t) => {
  const cases = fc
    .sample(machine, { seed: SEED, numRuns: MACHINES, unbiased: true })
    .map((plan) => ({ plan }));
  for (const [number, each] of cases.entries()) each.built = await build(each.plan, number);
  const waiting = cases.values();
  await Promise.all(
    Array.from({ length: AT_ONCE }, async () => {
      for (const each of waiting) each.results = await lookUpBoth(t, host, each.built, QUESTIONS);
    }),
  );
  for (const [number, each] of cases.entries()) {
    // On a busy machine a server may miss its second for one of the two. A real difference shows again.
    if (differences(each.results).length > 0) each.results = await lookUpBoth(t, host, each.built, QUESTIONS);
    t.strictSame(differences(each.results), [], `machine ${number}`, { machine: JSON.stringify(each.plan) });
  }
  const all = cases.flatMap(({ results }) => results);
  const share = all.filter(({ getent }) => getent.length > 0).length / all.length;
  t.ok(
    share > 0.2 && share < 0.9,
    `both outcomes are common: ${Math.round(share * 100)} % of the names resolve`,
  );
});
