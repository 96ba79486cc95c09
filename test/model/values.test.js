import t from 'tap';
import { addressToBytes, bytesToAddress, parseAddress, splitHostPort } from '#src/model/address.js';
import { decodeText } from '#src/util/decode.js';
import { Diagnostics, didYouMean, formatDiagnostic } from '#src/util/diagnostic.js';
import { formatDuration, parseDuration } from '#src/util/duration.js';
import { printable, redactUrl } from '#src/util/text.js';

t.test('addresses have one canonical form', async (t) => {
  t.equal(parseAddress('2001:DB8:0:0::01'), '2001:db8::1');
  for (const bad of ['010.0.0.1', '1.2.3', '256.1.1.1', 'fe80::1%eth0', 'abc', '1.2.3.4:80']) {
    t.equal(parseAddress(bad), undefined, bad);
  }
  for (const address of ['192.0.2.1', '2001:db8::1'])
    t.equal(bytesToAddress(addressToBytes(address)), address);
  t.same(splitHostPort('[2001:DB8::1]:80'), { host: '2001:db8::1', port: 80 });
  t.same(splitHostPort('web1'), { host: 'web1', port: undefined });
  t.equal(splitHostPort('web1:70000'), undefined);
});

t.test('durations', async (t) => {
  t.same(['500ms', '0.5', '.5s', '2m', '1H'].map(parseDuration), [500, 500, 500, 120_000, 3_600_000]);
  t.equal(parseDuration('-1'), undefined);
  t.same([250, 1500, 200_000, 7_200_000].map(formatDuration), ['250ms', '1.5s', '3m20s', '2h']);
});

t.test('text is decoded however it was saved', async (t) => {
  const text = 'a=caf\u00e9\nb\n';
  const saved = [
    Buffer.from(`\ufeff${text}`),
    Buffer.from(text.replaceAll('\n', '\r\n'), 'latin1'),
    Buffer.from(text.replaceAll('\n', '\r')),
    Buffer.from(`\ufeff${text}`, 'utf16le'),
    Buffer.from(text, 'utf16le').swap16(),
  ];
  for (const bytes of saved) t.equal(decodeText(bytes), text);
});

t.test('foreign text and secrets stay out of a line', async (t) => {
  t.equal(printable('a\nb\x1b[31m'), 'a\\nb\\u001b[31m');
  t.equal(redactUrl('https://user:p@ss@example.test/pool?token=1'), 'https://example.test/pool');
});

t.test('diagnostics come in line order, and are bounded', async (t) => {
  const diagnostics = new Diagnostics('f');
  diagnostics.warning(2, `odd${didYouMean('quiesent', ['quiescent', 'real'])}`);
  for (let count = 0; count < 1000; count++) diagnostics.error(3, 'bad');
  const { value, diagnostics: found } = diagnostics.finish('model');
  t.equal(value, undefined);
  t.equal(found.length, 202);
  t.equal(formatDiagnostic(found[0]), 'f:2: warning: odd; did you mean "quiescent"?');
});
