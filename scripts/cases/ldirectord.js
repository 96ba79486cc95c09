// Runs `ballast plan` over a folder of cases: node scripts/cases/ldirectord.js FOLDER
//   accepted/NAME.cf  must give NAME.table, which is what `ipvsadm -Sn` printed
//   typed/*.cf        must all give typed/all.table
//   refused/*.cf      must be refused, naming the line marked "# refused"
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BALLAST, run } from '#support/process.js';
import { comparable } from './table.js';

const [folder] = process.argv.slice(2);
if (folder === undefined) {
  console.error('Usage: node scripts/cases/ldirectord.js FOLDER');
  process.exit(2);
}

async function faultOf(kind, file) {
  const { status, stdout, stderr } = await run([...BALLAST, 'plan', file]);
  if (kind === 'refused') {
    const line =
      readFileSync(file, 'latin1')
        .split('\n')
        .findIndex((text) => text.includes('# refused')) + 1;
    const named = stderr
      .split('\n')
      .some((text) => text.startsWith(`${file}:${line}: `) && !/: (warning|note): /.test(text));
    return status === 2 && named
      ? undefined
      : `expected an error at line ${line}, got status ${status}\n${stderr}`;
  }
  const table = kind === 'typed' ? join(folder, kind, 'all.table') : file.replace(/\.cf$/, '.table');
  const expected = comparable(readFileSync(table, 'utf8'));
  return status === 0 && comparable(stdout) === expected
    ? undefined
    : `expected\n${expected}\ngot\n${stdout}${stderr}`;
}

let [passed, total] = [0, 0];
for (const kind of ['accepted', 'typed', 'refused'].filter((name) => existsSync(join(folder, name)))) {
  for (const name of readdirSync(join(folder, kind)).filter((each) => each.endsWith('.cf'))) {
    const fault = await faultOf(kind, join(folder, kind, name));
    total++;
    if (fault === undefined) passed++;
    else console.log(`FAILED ${kind}/${name}: ${fault}`);
  }
}
console.log(`${passed} of ${total} cases pass`);
process.exitCode = total > 0 && passed === total ? 0 : 1;
