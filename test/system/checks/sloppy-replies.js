// Generates HTTP replies with the habits of hand-written servers. Each is one choice from every table.
import { deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';

export const WANTED = 'alive';

const PREFIXES = {
  'no prefix': '',
  'a blank line first': '\r\n',
  'a blank first': ' ',
  'a byte order mark': '\xef\xbb\xbf',
  "echo's flag": '-e ',
  'a warning first': 'Warning: using a password\n',
  '100 first': 'HTTP/1.1 100 Continue\r\n\r\n',
  '103 first': 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n',
};

const STATUS_LINES = {
  'HTTP/1.1': (code) => `HTTP/1.1 ${code} Text`,
  'HTTP/1.0': (code) => `HTTP/1.0 ${code} Text`,
  'HTTP/2': (code) => `HTTP/2 ${code}`,
  'HTTP/1.2': (code) => `HTTP/1.2 ${code} Text`,
  'no version': (code) => `HTTP ${code} Text`,
  'lower case': (code) => `http/1.1 ${code} text`,
  'no status text': (code) => `HTTP/1.1 ${code}`,
  'no blank before the text': (code) => `HTTP/1.1 ${code}Text`,
  tabs: (code) => `HTTP/1.1\t ${code}\tT\xe9xt `,
  ICY: (code) => `ICY ${code} Text`,
};

const ENDINGS = { CRLF: '\r\n', LF: '\n', CRCRLF: '\r\r\n' };

const FIELDS = {
  'no other field': [],
  'a line that is no field': ['oops'],
  'a blank before the colon': ['X-A : b'],
  'a folded field': ['X-A: b', '\tc'],
  'an empty name': [': b'],
  'odd bytes': ['X-\xe4: \x01\x7f\xff'],
  'a NUL': ['X-A: b\0c'],
  'a long field': [`Set-Cookie: ${'x'.repeat(20_000)}`],
  'many fields': Array(200).fill('X-A: b'),
  'an offer to upgrade': ['Upgrade: h2c', 'Connection: Upgrade'],
  'a false content encoding': ['Content-Encoding: gzip'],
  'a location': ['Location: /elsewhere'],
};

const counted = (values) => (body) => [values(body.length).map((each) => `Content-Length:${each}`), body];
const chunks = (body, size = (hex) => hex, eol = '\r\n') =>
  [body.slice(0, 7), body.slice(7)].map((part) => size(part.length.toString(16)) + eol + part + eol).join('');
const chunked =
  (encode, ...fields) =>
  (body) => [fields.length > 0 ? fields : ['Transfer-Encoding: chunked'], encode(body)];
const LAST = '0\r\n\r\n';
const whole = (body) => chunks(body) + LAST;
const sizes = (size) => chunked((body) => chunks(body, size) + LAST);
const compressed = (name, compress) =>
  chunked((body) => whole(compress(body).toString('latin1')), `Transfer-Encoding: ${name}, chunked`);

/** Each gives the fields and the bytes for a body. */
const FRAMINGS = {
  'a length': counted((n) => [` ${n}`]),
  'no length': counted(() => []),
  'one length twice': counted((n) => [n, n]),
  'a list of lengths': counted((n) => [`${n}, ${n}`]),
  'a wrong length, then the right one': counted((n) => [1, n]),
  'a padded length': counted((n) => [`\t00${n}  `]),
  'a signed length': counted((n) => [`+${n}`]),
  'a length with a unit': counted((n) => [`${n} bytes`]),
  'a folded length': counted((n) => [`\r\n ${n}`]),
  'an empty length': counted(() => ['']),
  'a negative length': counted(() => [-1]),
  'a length that is a word': counted(() => ['$LEN']),
  'a huge length': counted(() => ['9'.repeat(30)]),
  'too great a length': counted((n) => [n + 2]),
  'too small a length': counted((n) => [n - 2]),
  chunks: chunked(whole),
  'blanks after a size': sizes((hex) => `${hex} \t`),
  'a blank before a size': sizes((hex) => ` ${hex}`),
  'a padded size': sizes((hex) => hex.toUpperCase().padStart(16, '0')),
  'a size with 0x': sizes((hex) => `0x${hex}`),
  'chunk extensions': sizes((hex) => `${hex} ; a="b"`),
  'chunks with LF': chunked((body) => `${chunks(body, undefined, '\n')}0\n\n`),
  trailers: chunked((body) => `${chunks(body)}0\r\nX-Sum: 1\r\noops\r\n\r\n`),
  'no last chunk': chunked(chunks),
  'no line after the last chunk': chunked((body) => `${chunks(body)}0\r\n`),
  'bytes after the last chunk': chunked((body) => `${whole(body)}more`),
  'chunks that are none': chunked((body) => body),
  'a length and chunks': chunked(whole, 'Content-Length: 3', 'Transfer-Encoding: chunked'),
  'chunked twice': chunked(whole, 'Transfer-Encoding: chunked', 'transfer-encoding:  CHUNKED '),
  'identity and chunked': chunked(whole, 'Transfer-Encoding: identity, chunked'),
  identity: chunked((body) => body, 'Transfer-Encoding: identity'),
  'gzip and chunked': compressed('gzip', gzipSync),
  'deflate and chunked': compressed('deflate', deflateSync),
};

const SHAPES = {
  whole: (head, eol, body) => head + eol + eol + body,
  'no blank line': (head, eol, body) => head + eol + body,
  'only a head': (head) => head,
  'cut in the body': (head, eol, body) => head + eol + eol + body.slice(0, 6),
  'cut in the status line': (head) => head.slice(0, head.search(/[25]0[03]/) + 2),
  'only a body': (head, eol, body) => body,
};

const STATES = {
  healthy: [200, `I am ${WANTED} and well\n`],
  'bad status': [503, `I am ${WANTED} but busy\n`],
  'bad body': [200, 'I am dead and gone\n'],
};

const TABLES = {
  prefix: PREFIXES,
  statusLine: STATUS_LINES,
  ending: ENDINGS,
  fields: FIELDS,
  framing: FRAMINGS,
  shape: SHAPES,
  state: STATES,
};

function build(habits) {
  const [code, text] = STATES[habits.state];
  const [framingFields, body] = FRAMINGS[habits.framing](text);
  const eol = ENDINGS[habits.ending];
  const head = [STATUS_LINES[habits.statusLine](code), ...FIELDS[habits.fields], ...framingFields].join(eol);
  return { ...habits, bytes: PREFIXES[habits.prefix] + SHAPES[habits.shape](head, eol, body) };
}

/** Every habit alone in each state, and `count` mixtures. */
export function sloppyReplies(count, seed) {
  const names = Object.entries(TABLES).map(([key, table]) => [key, Object.keys(table)]);
  const tidy = Object.fromEntries(names.map(([key, [first]]) => [key, first]));
  const alone = names
    .filter(([key]) => key !== 'state')
    .flatMap(([key, all]) =>
      all.flatMap((name) => Object.keys(STATES).map((state) => ({ ...tidy, state, [key]: name }))),
    );
  const often = ([key, all]) => [key, fc.oneof(fc.constant(all[0]), fc.constantFrom(...all))];
  const mixed = fc.sample(fc.record(Object.fromEntries(names.map(often))), { seed, numRuns: count });
  return [...alone, ...mixed].map(build);
}
