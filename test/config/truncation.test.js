// Which versions without a last line break are cut off, and which are only saved that way.
import t from 'tap';
import { lossOfConfig, lossOfSettings, unfinishedEnd } from '#src/config/truncation.js';
import { readCf, virtual } from '#support/ldirectord-cf.js';

const service = (number, ...reals) =>
  virtual(
    `192.0.2.${number}:80`,
    reals.map((real) => `real=198.51.100.${real.replace(' ', ':80 masq ')}`),
  );
const [ONE, TWO] = [service(1, '1 10', '2 10'), service(2, '1 10', '2 10')];

async function fate(before, after) {
  const [former, present] = await Promise.all(
    [before, after].map(async (text) => ({ text, config: (await readCf(text)).value })),
  );
  const end = unfinishedEnd(before, after);
  if (end === 'cut' || (end && lossOfConfig(former, present)?.endsEarly)) return 'refused';
  return end ? 'waits' : 'quick';
}

for (const [name, text, expected] of [
  ['25 cut after the 2, before a service', service(1, '1 10', '2 2'), 'refused'],
  ['25 cut after the 2, before a server', ONE + service(2, '1 2'), 'refused'],
  ['10 cut after the 1', service(1, '1 10', '2 1'), 'refused'],
  ['the last server replaced', ONE + service(2, '1 10', '9 10'), 'waits'],
  ['the last service replaced', ONE + service(3, '7 10'), 'waits'],
  ['a server dropped and a service appended', service(1, '1 10') + TWO + service(3, '7 10'), 'waits'],
  ['the first service dropped and the last weight changed', service(2, '1 10', '2 5'), 'waits'],
  ['the last server at weight 0', ONE + service(2, '1 10', '2 0'), 'quick'],
  ['the last server commented out', ONE + TWO.replace(/real.*\n$/, '#$&'), 'quick'],
  ['the last server deleted', ONE + service(2, '1 10'), 'quick'],
]) {
  t.test(name, async (t) => {
    t.equal(await fate(ONE + TWO, text.trimEnd()), expected);
    t.equal(await fate((ONE + TWO).trimEnd(), text.trimEnd()), expected, 'after a file without a line break');
  });
}

t.test('a shorter last line is refused only if the line break went with it', async (t) => {
  const text = (ONE + service(2, '1 10', '2 1')).trimEnd();
  t.equal(await fate(ONE + TWO, text), 'refused');
  t.equal(await fate((ONE + TWO).trimEnd(), text), 'waits');
});

t.test('ballast.conf ends early only if its end is what it has lost', async (t) => {
  const before = '[a]\nx = 10\n[b]\ny = 10\n';
  t.equal(lossOfSettings(before, '[a]\nx = 2').endsEarly, true);
  t.equal(lossOfSettings(before, '[b]\ny = 2').endsEarly, false);
});
