import t from 'tap';
import { decodeLossless } from '#src/util/decode.js';
import { matcherOf, readCf, virtual } from '#support/ldirectord-cf.js';

/** A reply is matched as Latin-1, byte for byte. */
const reply = (text, encoding) => Buffer.from(text, encoding).toString('latin1');

t.test('receive from a Latin-1 file matches a page in either encoding', async (t) => {
  const real = 'real=198.51.100.1:80 masq';
  for (const lines of [[real, 'receive="Grü+ße"'], [real, 'receive="Gr[uü]+ße"'], [`${real} "/", "Grüße"`]]) {
    const file = Buffer.from(virtual('192.0.2.1:80', lines), 'latin1');
    const [service] = (await readCf(decodeLossless(file))).value.services;
    const [{ probe }] = service.servers[0].checks ?? service.checks;
    const pages = [reply('Grüße', 'latin1'), reply('Grüße', 'utf8'), 'Grosse'];
    t.strictSame(pages.map(matcherOf(probe.receive)), [true, true, false], lines.at(-1));
    t.match(probe.receive.text, /ße$/);
  }
});
