import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { COMMANDS } from '#src/cli/commands.js';
import { BALLAST, PROJECT, run, temporaryFolder } from '#support/process.js';

t.test('systemd finds no fault in the units', async (t) => {
  const folder = temporaryFolder(t);
  for (const name of readdirSync(join(PROJECT, 'conf/systemd'))) {
    const unit = readFileSync(join(PROJECT, 'conf/systemd', name), 'utf8');
    writeFileSync(
      join(folder, name),
      unit.replaceAll('=ballast ', `=${BALLAST[1]} `).replace(/^Conflicts=.*/m, ''),
    );
    const { status, output } = await run(['systemd-analyze', 'verify', '--man=no', join(folder, name)]);
    // It also remarks on other units of the machine.
    t.strictSame([status, output.match(/.*ballast.*/g)], [0, null], name);
  }
});

t.test('the man pages render, and name every command', async (t) => {
  const render = (name) =>
    run(['groff', '-man', '-ww', '-Tascii', '-P-cbou', join(PROJECT, 'docs/man', name)]);
  for (const name of readdirSync(join(PROJECT, 'docs/man')))
    t.has(await render(name), { status: 0, stderr: '' }, name);
  const { stdout } = await render('ballast.8');
  t.strictSame(
    [...COMMANDS.keys()].filter((name) => !new RegExp(`^ {7}${name}\\b`, 'm').test(stdout)),
    [],
  );
});
