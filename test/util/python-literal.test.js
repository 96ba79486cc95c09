import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { PythonSyntaxError } from '#src/util/python-tokens.js';
import { literalOf, parseExpression } from '#src/util/python-literal.js';

const read = (text) => JSON.parse(JSON.stringify(literalOf(parseExpression(text))));

t.test('reads literals as Python 2 does', async (t) => {
  for (const [text, value] of [
    [`[ 'a', "b", ]`, ['a', 'b']],
    [`['a' # one\n 'b',\n'c']`, ['ab', 'c']],
    [`('a')`, 'a'],
    [`('a',)`, ['a']],
    [`'a', 'b'`, ['a', 'b']],
    [`()`, []],
    [`{'a': 1, 'a': [True, None], u'b': {}}`, { a: [true, null], b: {} }],
    [`[0, -5, +5, 10L, 0x1f, .5, 1e3]`, [0, -5, 5, 10, 31, 0.5, 1000]],
    [String.raw`'\'\"\\\n\x41\101\q'`, `'"\\\nAA\\q`],
    [String.raw`['\u0041', u'\u0041', r'\n\'']`, ['\\u0041', 'A', `\\n\\'`]],
    [`'''a'b\n'''`, "a'b\n"],
    [`'# not a comment'`, '# not a comment'],
  ]) {
    t.strictSame(read(text), value, JSON.stringify(text));
  }
  t.strictSame(
    read('[\u2018a\u2019, \u201cb\u201d, true, null]'),
    ['a', 'b', true, null],
    "a wiki's quotes and JSON's words",
  );
  t.strictSame(Object.keys(literalOf(parseExpression("{'__proto__': 1}"))), ['__proto__']);
});

t.test('refuses what would have to be run, or is unclear', async (t) => {
  for (const [text, cause] of [
    [`open('file')`, /nothing is evaluated/],
    [`'a' + 'b'`, /nothing is evaluated/],
    [`[x for x in y]`, /expected "," or "]", not "for"/],
    [`[ProxyFetch]`, /a string needs quotes/],
    [`2 * 3`, /unexpected "\*"/],
    [`010`, /octal/],
    [`{1: 2}`, /a key must be a string/],
    [`['a`, /no closing quote/],
    [`['a'`, /the text ends/],
    [``, /no value/],
    ['['.repeat(100_000), /nested deeper than 32/],
  ]) {
    t.throws(() => read(text), cause, text.slice(0, 30));
  }
});

function spell(value) {
  if (Array.isArray(value)) return `[ ${value.map((item) => `${spell(item)},`).join('\n')}]`;
  if (value === null) return 'None';
  if (typeof value === 'boolean') return value ? 'True' : 'False';
  if (typeof value !== 'object') return `${typeof value === 'string' ? 'u' : ''}${JSON.stringify(value)}`;
  return `{${Object.entries(value).map((pair) => pair.map(spell).join(' : '))}}`;
}

t.test('any value comes back from its spelling', async (t) => {
  const property = fc.property(fc.jsonValue({ maxDepth: 4, stringUnit: 'binary' }), (value) =>
    assert.deepEqual(read(spell(value)), JSON.parse(JSON.stringify(value))),
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});

t.test('any text gives a value or a syntax error', async (t) => {
  const piece = fc.constantFrom(
    ...`[]{}(),:+-%'"\\#\n .0`,
    "'''",
    'u',
    'r',
    '\\x',
    '\\U',
    'str',
    'True',
    '1e',
    '\u2018',
  );
  const texts = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: piece, maxLength: 30 }));
  const property = fc.property(texts, (text) => {
    try {
      read(text);
    } catch (error) {
      assert.ok(error instanceof PythonSyntaxError, error);
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 3000 }));
});
