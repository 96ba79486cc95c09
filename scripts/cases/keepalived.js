// Runs `ballast plan` over a folder of cases: node scripts/cases/keepalived.js FOLDER
//   NAME.conf  must give NAME.table, which is what `ipvsadm -Sn` printed under keepalived
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BALLAST, run } from '#support/process.js';
import { comparable } from './table.js';

const [folder] = process.argv.slice(2);
if (folder === undefined) {
  console.error('Usage: node scripts/cases/keepalived.js FOLDER');
  process.exit(2);
}

const names = readdirSync(folder).filter((name) => name.endsWith('.conf'));
let passed = 0;
for (const name of names) {
  const { status, stdout, stderr } = await run([...BALLAST, 'plan', join(folder, name)]);
  const expected = comparable(readFileSync(join(folder, name.replace(/\.conf$/, '.table')), 'utf8'));
  if (status === 0 && comparable(stdout) === expected) passed++;
  else console.log(`FAILED ${name}: expected\n${expected}\ngot\n${stdout}${stderr}`);
}
console.log(`${passed} of ${names.length} cases pass`);
process.exitCode = names.length > 0 && passed === names.length ? 0 : 1;
