import t from 'tap';
import { parseSettings } from '#src/config/settings/settings.js';
import { decodeLossless, encodeText } from '#src/util/decode.js';

const HEAD = '[bgp]\nlocal-asn = 64600\n[peer a]\naddress = 192.0.2.1\n';

function read(...parts) {
  const bytes = Buffer.concat([HEAD, ...parts].map((part) => Buffer.from(part)));
  const { value, diagnostics } = parseSettings(decodeLossless(bytes), 'ballast.conf');
  return {
    password: value?.bgp.peers[0].password,
    said: diagnostics.map(({ message }) => message).join('\n'),
  };
}

t.test(
  'a value keeps the meaning that it has always had, with a warning if that is not as typed',
  async (t) => {
    for (const [typed, password, warning] of [
      ['a#b;c\\t', 'a#b;c\\t', /^$/],
      ['"a # b" # comment', 'a # b', /^$/],
      ['\'C:\\temp "x"\'', 'C:\\temp "x"', /^$/],
      ['\u201cab\u201d', 'ab', /^$/],
      ['p\xe4ss', 'p\xe4ss', /^$/],
      ['"C:\\temp"', 'C:\temp', /^password has a backslash .*write password := VALUE/],
      ['"C:\\windows"', '"C:\\windows"', /keeps its quotes/],
      ['"ab', '"ab', /keeps its quotes/],
      ["'ab'cd'", "'ab'cd'", /keeps its quotes/],
      ['a\u201cb', 'a"b', /curly quote/],
      ["'a\u201db'", 'a"b', /curly quote/],
      ['ab #cd', 'ab', /starts a comment/],
    ]) {
      const found = read(`password = ${typed}\n`);
      t.equal(found.password, password, typed);
      t.match(found.said, warning);
    }
    const mixed = read('password = p\xe4ss\n', Buffer.from('# f\xfcr\n', 'latin1'));
    t.strictSame([mixed.password, /read as Latin-1/.test(mixed.said)], ['p\xc3\xa4ss', true]);
  },
);

t.test('after := a value is taken as it is typed', async (t) => {
  for (const typed of [
    '"C:\\temp"',
    '"ab',
    "a\u201cb' # ;c",
    'p\xe4ss\xe0',
    Buffer.from('p\xe4ss', 'latin1'),
  ]) {
    const { password, said } = read('password := ', typed, ' \r\n', Buffer.from('# f\xfcr\n', 'latin1'));
    t.strictSame([encodeText(password), said], [Buffer.from(typed), '']);
  }
});
