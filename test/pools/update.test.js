import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { decodeText } from '#src/util/decode.js';
import { parsePoolUrl } from '#src/pools/public/pool-url.js';
import { accessFor } from '#src/pools/etcd-access.js';
import { textSnapshot } from '#src/pools/formats.js';
import { RemovalGuard } from '#src/pools/guard.js';
import { isTruncationOf, updatePool } from '#src/pools/update.js';
import { conftool, poolLines, weightsOf } from '#support/pools.js';

const lines = (text) => textSnapshot(text, 'pool');
const json = (value) => textSnapshot(typeof value === 'string' ? value : JSON.stringify(value), 'pool.json');
const keys = (values) => ({ kind: 'keys', values: new Map(Object.entries(values)) });
const poolOf = (weights) => updatePool(undefined, lines(poolLines(weights))).pool;
const ABC = poolOf({ a: 1, b: 2, c: 3 });

function after(before, snapshot) {
  const { pool, entryProblem } = updatePool(before, snapshot);
  return { weights: weightsOf(pool.entries), entryProblem, pool };
}

t.test('reads lines', async (t) => {
  const text = [
    '# a comment\n',
    "{ 'host': 'a', 'weight': 1, 'enabled': True }",
    `  {"enabled":False,"host":"b","weight":2,'rack':'x'},  # why`,
    "#{ 'host': 'gone', 'weight': 1, 'enabled': True }",
    "{ 'host': 'c' }",
    "{ 'host': '2001:DB8::1', 'weight': 0, 'enabled': True }",
    "{ 'host': 'a', 'weight': 5, 'enabled': True }",
  ].join('\n');
  t.hasStrict(after(ABC, lines(text)), { entryProblem: undefined });
  t.strictSame(after(ABC, lines(text)).weights, { a: 5, b: -2, c: 10, '2001:db8::1': 0 });
  const ports = "{'host': 'a:81'}\n{'host': 'a', 'port': 82}\n{'host': '[::1]:83'}";
  t.strictSame(
    after(undefined, lines(ports)).pool.entries.map(({ port }) => port),
    [81, 82, 83],
  );
});

t.test('reads JSON, where a known server keeps the fields that are left out', async (t) => {
  const hosts = { a: { enabled: false }, b: { weight: 7 }, d: {} };
  t.strictSame(after(ABC, json(hosts)).weights, { a: -1, b: 7, d: 10 });
  t.strictSame(
    after(ABC, lines(JSON.stringify(hosts, null, 2))).weights,
    { a: -1, b: 7, d: 10 },
    'by content',
  );
});

t.test("reads conftool's values", async (t) => {
  const values = {
    a: conftool('yes', 4),
    b: conftool('no', 5),
    c: conftool('inactive'),
    d: conftool('later'),
  };
  t.strictSame(after(ABC, keys(values)).weights, { a: 4, b: -5, d: -10 });
});

t.test('what is not a pool is refused whole', async (t) => {
  const many = (count, line) => lines(Array.from({ length: count }, (_, index) => line(index)).join('\n'));
  for (const [snapshot, cause] of [
    [lines(''), /lists no server.*'empty': True/],
    [lines('# all gone\n'), /lists no server/],
    [json(''), /lists no server/],
    [json({}), /lists no server.*"empty": true/],
    [keys({}), /lists no server.*key "empty"/],
    [lines('\n<!DOCTYPE html><p>Sign in'), /HTML/],
    [lines('Service Unavailable\n'), /no good entry; line 1/],
    [json({ error: { code: 503 } }), /no good entry/],
    [json([]), /must be an object/],
    [json('{"a": {"weight": 1},\n"b": {"wei'), /cut off/],
    [json('{"a": {"weight": 1}\n"b": {}}'), /not valid JSON in line 2/],
    [json('{\n"a": {"weight": 1},\n"b":\nNaN, "c": {"weight": 1}}'), /not valid JSON in line 4/],
    [json('{"a": {"weight": 1},\n}'), /line 2: remove the comma/],
    [json('```json\n{"a": {"weight": 1}}\n```'), /line 1: remove the ```/],
    [json('{"a": {"enabled": False}}'), /in lower case/],
    [lines("\x1b[32m{ 'host': 'a' }\x1b[0m\n"), /colour codes/],
    [json('// servers\n{"a": {"weight": 1}}'), /not valid JSON in line 1: JSON has no comments/],
    [lines(`${poolLines({ a: 1 })}{ 'host': 'b', 'weight': 2`), /cut off in line 2/],
    [lines(`${poolLines({ a: 1 })}\0\0\0\0`), /NUL/],
    [
      many(100_001, (index) => `{'host': 'h${index}', 'weight': 1, 'enabled': True}`),
      /limit of 100000 servers/,
    ],
    [many(1001, () => 'x'), /more than 1000 entries are bad/],
    [lines(`${'\n'.repeat(500_000)}#`), /limit of 500000 lines/],
    [json(`{"a":${'['.repeat(500_000)}`), /limit of 500000 objects/],
  ]) {
    t.throws(() => updatePool(ABC, snapshot), cause, `${cause}`);
  }
});

t.test('each format can empty a pool on purpose', async (t) => {
  for (const snapshot of [lines("{ 'empty': True }\n"), json({ empty: true }), keys({ empty: 'true' })]) {
    t.strictSame(after(ABC, snapshot).weights, {});
  }
  t.strictSame(after(ABC, keys({ a: conftool('inactive') })).weights, {});
});

t.test('a bad line is named, keeps its server, and lets the rest of the edit through', async (t) => {
  for (const [line, cause] of [
    ["{ 'host': 'b', 'weight': 9, 'enabled': Flase }", /Flase is not a value/],
    ["{ 'host': 'b', 'weight': 9, 'enabled': 'False' }", /without quotes/],
    ["{ 'host': 'b', 'weight': 9, 'enable': False }", /did you mean "enabled"/],
    ["{ 'host': 'b', 'weight': -1, 'enabled': True }", /weight must be/],
    ["{ 'host': 'b, 'weight': 9 }", /closing quote/],
    ["{ 'host': 'x y', 'weight': 9 }", /not a host name/],
    ['ZZ', /needs quotes/],
    ['x'.repeat(5000), /longer than the limit/],
  ]) {
    const { weights, entryProblem } = after(
      ABC,
      lines(`${poolLines({ a: 4 })}${line}\n#${poolLines({ c: 3 })}`),
    );
    t.strictSame(weights, { a: 4, b: 2 }, line.slice(0, 60));
    t.match(entryProblem, new RegExp(`^line 2: .*${cause.source}.*keeping b as before`));
  }
  t.hasStrict(after(ABC, json({ a: { weight: 4 }, b: { enabled: 'false' } })).weights, {
    a: 4,
    b: 2,
    c: undefined,
  });
  t.hasStrict(after(ABC, keys({ a: conftool('no'), b: '{' })).weights, { a: -10, b: 2, c: undefined });
});

t.test('a bad line that stays does not keep what later edits remove', async (t) => {
  const first = after(ABC, lines(`${poolLines({ a: 1, c: 3 })}???\n`));
  t.strictSame(first.weights, { a: 1, c: 3, b: 2 });
  const second = after(first.pool, lines(`${poolLines({ a: 1 })}???\n`));
  t.strictSame(second.weights, { a: 1, b: 2 });
  t.strictSame(after(second.pool, lines(poolLines({ a: 1 }))).weights, { a: 1 });
});

const anyWeights = fc.dictionary(
  fc.stringMatching(/^[a-z][a-z\d-]{0,5}\.test$/),
  fc.integer({ min: -99, max: 99 }).filter(Boolean),
  { minKeys: 1, maxKeys: 6, noNullPrototype: true },
);
const holds = (t, property, numRuns) => t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns }));

/** The pool in use after the text has changed, as the feed works it out. */
function survivors(before, snapshot) {
  const { pool } = updatePool(undefined, before);
  try {
    return isTruncationOf(before, snapshot) ? weightsOf(pool.entries) : after(pool, snapshot).weights;
  } catch (error) {
    assert.equal(error.constructor, Error);
    return weightsOf(pool.entries);
  }
}

t.test('every format gives the same pool', async (t) => {
  const property = fc.property(anyWeights, (weights) => {
    const each = (value) =>
      Object.fromEntries(
        Object.entries(weights).map(([host, weight]) => [host, value(Math.abs(weight), weight > 0)]),
      );
    for (const snapshot of [
      lines(poolLines(weights)),
      lines(poolLines(weights).replaceAll("'", '"')),
      json(each((weight, enabled) => ({ weight, enabled }))),
      keys(each((weight, enabled) => conftool(enabled ? 'yes' : 'no', weight))),
    ]) {
      assert.deepEqual(after(undefined, snapshot).weights, weights);
    }
  });
  holds(t, property, 100);
});

t.test('a text that is cut off anywhere within a line loses nothing', async (t) => {
  const property = fc.property(anyWeights, (weights) => {
    const text = poolLines(weights);
    for (let cut = 0; cut < text.length; cut += 3) {
      const stump = text.slice(0, cut);
      if (!stump.endsWith('\n')) assert.deepEqual(survivors(lines(text), lines(stump)), weights);
      if (!/[}\n]$/.test(stump)) assert.deepEqual(survivors(lines(text), lines(`${stump}\n`)), weights);
    }
  });
  holds(t, property, 25);
});

t.test('damage to one line either leaves a good line or loses no server', async (t) => {
  const property = fc.property(
    anyWeights,
    fc.nat(),
    fc.nat(60),
    fc.nat(30),
    fc.string(),
    (weights, row, at, cut, add) => {
      const before = poolLines(weights);
      const rows = before.split('\n');
      row %= rows.length - 1;
      rows[row] = rows[row].slice(0, at) + add + rows[row].slice(at + cut);
      const alone = after(undefined, lines(`${poolLines({ other: 1 })}${rows[row]}\n`));
      fc.pre(alone.entryProblem !== undefined);
      assert.deepEqual(survivors(lines(before), lines(rows.join('\n'))), weights);
    },
  );
  holds(t, property, 500);
});

t.test('any bytes give a pool or a cause, and never empty it', async (t) => {
  const texts = fc.oneof(fc.uint8Array().map(decodeText), fc.json());
  const property = fc.property(texts, (text) => {
    for (const snapshot of [lines(text), json(text), keys({ a: text, [text]: text })]) {
      assert.notDeepEqual(survivors(lines(poolLines({ a: 1 })), snapshot), {});
    }
  });
  holds(t, property, 500);
});

t.test('the guard refuses mass removals, also when they come one by one', async (t) => {
  const serving = (count) =>
    poolOf(Object.fromEntries([...'abcdef'].map((host, i) => [host, i < count ? 1 : -1]))).entries;
  const guard = new RemovalGuard(0.4);
  t.throws(() => guard.admit(serving(6), serving(3), 0), /takes out 3 of 6 servers at once/);
  guard.admit(serving(6), serving(5), 1000);
  guard.admit(serving(5), serving(4), 2000);
  t.throws(() => guard.admit(serving(4), serving(3), 3000), /3 of 6/);
  t.throws(() => guard.admit(serving(4), serving(3), 99_000), /3 of 6/, 'waiting does not let it in');
  guard.admit(serving(4), serving(4), 100_000);
  t.doesNotThrow(() => guard.admit(serving(4), serving(3), 101_000), 'a later, small step');
});

t.test('a URL picks the source', async (t) => {
  t.strictSame(parsePoolUrl('file:///etc/a%20b'), { kind: 'file', path: '/etc/a%20b' });
  t.hasStrict(parsePoolUrl('etcd://conf.test/conftool/v1/pools/a'), {
    kind: 'etcd2',
    endpoints: ['https://conf.test:2379'],
    folder: '/conftool/v1/pools/a/',
  });
  t.hasStrict(parsePoolUrl('etcd3://me:p%40ss@a.test:1,[::1]/web/'), {
    kind: 'etcd3',
    endpoints: ['http://a.test:1', 'http://[::1]:2379'],
    login: { user: 'me', password: 'p@ss' },
  });
  t.throws(() => parsePoolUrl('/etc/pool'), /named by a URL/);
  t.throws(() => parsePoolUrl('etcd3://a.test/'), /no folder/);
  const schemes = fc.constantFrom('file://', 'http://', 'etcd://', 'etcd3+https://', '');
  const property = fc.property(schemes, fc.string(), (scheme, rest) => {
    try {
      parsePoolUrl(scheme + rest);
    } catch (error) {
      assert.equal(error.constructor, Error);
    }
  });
  holds(t, property, 1000);
});

t.test("the settings' password goes only to the settings' cluster", async (t) => {
  const settings = { endpoints: ['https://a.test:2379'], user: 'me', password: 'secret' };
  const access = (url) => accessFor(parsePoolUrl(url), settings);
  t.strictSame(access('etcd3:///web/'), settings);
  t.strictSame(access('etcd3://a.test/web/'), settings, 'and still over TLS');
  t.strictSame(access('etcd3://a.test,b.test/web/'), {
    endpoints: ['http://a.test:2379', 'http://b.test:2379'],
  });
  t.throws(() => accessFor(parsePoolUrl('etcd3:///web/'), undefined), /no \[etcd\] section/);
});
