// Runs every benchmark, or those whose name contains one of the arguments. Needs root, Debian and an idle machine.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { cpus, release, totalmem } from 'node:os';
import { root } from '../files.js';
import { installPackages, listedPackages } from '../packages.js';

process.chdir(root);
if (process.getuid() !== 0) throw new Error('the benchmarks need root, to make network namespaces');
const filters = process.argv.slice(2);
// What benchmarks share lives in folders below, or in the harness.
const names = readdirSync('scripts/bench')
  .filter((name) => name.endsWith('.js') && name !== 'run.js' && name !== 'harness.js')
  .filter((name) => filters.length === 0 || filters.some((filter) => name.includes(filter)));
if (names.length === 0) throw new Error(`no benchmark matches ${filters.join(' ')}`);
installPackages(listedPackages(['scripts/lab/packages.txt', 'scripts/bench/packages.txt']));

const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${cpus().length} x ${cpus()[0].model}, ${memory}, Linux ${release()}, Node ${process.version}`);
for (const name of names) {
  const path = `scripts/bench/${name}`;
  const inGuest = name.endsWith('.guest.js');
  console.log(`\n== ${name}${inGuest ? ' (times in the guest compare only with each other)' : ''}`);
  const argv = inGuest ? ['scripts/lab/run', process.execPath, path] : [path];
  if (spawnSync(process.execPath, argv, { stdio: 'inherit' }).status !== 0) process.exitCode = 1;
}
