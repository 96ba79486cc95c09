// Input past a stated limit gets a message that names it, from a program with a small heap.
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { writeHaFolder } from '#support/ha-files.js';
import { BALLAST, PROJECT, run, temporaryFolder } from '#support/process.js';

const folder = temporaryFolder(t);
const many = (count, line) => Array.from({ length: count }, (_, index) => line(index)).join('');
const VIRTUAL = 'virtual=192.0.2.1:80\n';
const PYBAL = '[web]\nprotocol = tcp\nip = 192.0.2.1\nport = 80\nconfig = file:///dev/null\n';

/** A number stands for a file of that many megabytes and one byte. */
function file(content, name = 'input') {
  const path = join(folder, name);
  writeFileSync(path, typeof content === 'number' ? '' : content);
  if (typeof content === 'number') truncateSync(path, content * 2 ** 20 + 1);
  return path;
}

const READERS = {
  config: (text) => ['check', file(text)],
  settings: (text) => ['check', `${PROJECT}conf/ldirectord.cf`, '--settings', file(text)],
  pool: (text) => ['plan', file(`${VIRTUAL}\tpool="file://${file(text, 'pool')}"\n`)],
  cib: (text) => ['ha', 'simulate', file(text)],
  'ha.cf': (text) => ['ha', 'check', '--config-dir', writeHaFolder(t, { 'ha.cf': text })],
  haresources: (text) => [
    ...['ha', 'check', '--node', 'a', '--config-dir'],
    writeHaFolder(t, { 'ha.cf': 'node a b\nucast lo 127.0.0.2\n', haresources: text }),
  ],
};

const CASES = [
  ['config', 32 * 2 ** 20, 32],
  ['config', 16_384, `${VIRTUAL}\trequest="${'a'.repeat(20_000_000)}"\n`],
  ['config', 65_536, `${VIRTUAL}\treal=10.0.0.0->10.255.255.255:80 masq\n`],
  ['config', 250_000, VIRTUAL + many(200, (net) => `\treal=10.${net}.0.0->10.${net}.255.255:80 masq\n`)],
  ['config', 100, `${VIRTUAL}\treceive="${'('.repeat(8000)}"\n`],
  ['config', 2500, `${VIRTUAL}\tservice=http\n\treceive="${'[a-z]{900}'.repeat(1500)}"\n`],
  ['config', 2500, `${VIRTUAL}\tservice=http\n\treceive="(${'ab.'.repeat(1000)}){1000}"\n`],
  ['config', 20_000, many(1_000_000, (index) => `[s${index}]\n`)],
  ['config', 200, PYBAL + many(1_000_000, (index) => `k${index} = 1\n`)],
  ['config', 65_536, `${PYBAL}monitors = ${'['.repeat(20_000_000)}\n`],
  ['config', 32, `${PYBAL}monitors = ${'['.repeat(60_000)}\n`],
  ['settings', 2 ** 20, 1],
  [
    'settings',
    256,
    `[bgp]\nlocal-asn = 1\n${many(9000, (index) => `[peer p${index}]\naddress = 2001:db8::${index}\n`)}`,
  ],
  ['pool', 16 * 2 ** 20, 16],
  ['pool', 100_000, many(400_000, (index) => `{'host': 'w${index}.invalid'}\n`)],
  ['pool', 500_000, `${'#\n'.repeat(7_000_000)}x`],
  ['pool', 4096, `{'host': ${'['.repeat(15_000_000)}\n`],
  ['pool', 500_000, `{"a": {"b": ${'['.repeat(15_000_000)}`],
  ['cib', 16 * 2 ** 20, 16],
  ['cib', 32, '<a>'.repeat(50_000)],
  ['cib', 100_000, `<cib>${'<a/>'.repeat(3_000_000)}</cib>`],
  ['cib', 100, `<cib ${many(1_000_000, (index) => `a${index}="" `)}/>`],
  ['ha.cf', 2 ** 20, '#'.repeat(2 ** 20 + 1)],
  ['ha.cf', 16, many(500, (index) => `node n${index}\n`)],
  ['ha.cf', 1000, 'debug 0\n'.repeat(100_000)],
  ['haresources', 2000, many(50_000, (index) => `a script${index}\n`)],
];

for (const [reader, limit, content] of CASES) {
  t.test(`${reader}: limit of ${limit}`, async (t) => {
    const argv = [...BALLAST.toSpliced(1, 0, '--max-old-space-size=192'), ...READERS[reader](content)];
    const { status, stderr } = await run(argv);
    t.ok(status === 1 || status === 2, 'is refused', { status });
    // Megabytes may be given as such, and thousands with commas.
    const stated = new RegExp(`(?<![:\\d])(${limit}\\b|${limit / 2 ** 20} Mi?B)`);
    t.match(stderr.replaceAll(/(?<=\d),(?=\d)/g, '').slice(-1500), stated, 'and named');
  });
}
