// Fuzzes every parser and decoder, or those whose name contains one of the arguments, and saves what it finds.
// BALLAST_FUZZ_RUNS sets the inputs for each, and BALLAST_FUZZ_SEED repeats a run.
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fuzz } from './fuzz.js';
import { TARGETS } from './targets.js';

const runs = Number(process.env.BALLAST_FUZZ_RUNS ?? 200_000);
const seed = Number(process.env.BALLAST_FUZZ_SEED ?? Math.ceil(Math.random() * 2 ** 30));
const filters = process.argv.slice(2);
const names = Object.keys(TARGETS).filter(
  (name) => filters.length === 0 || filters.some((filter) => name.includes(filter)),
);
if (names.length === 0) throw new Error(`no target matches; they are ${Object.keys(TARGETS).join(', ')}`);

console.log(`seed ${seed}, ${runs} inputs for each target`);
let folder;
for (const name of names) {
  const { findings, seedEdges, edges } = await fuzz(new URL('targets.js', import.meta.url), name, {
    runs,
    seed,
  });
  const reach = edges === undefined ? 'ended early' : `${edges} edges, ${seedEdges} of them from the seeds`;
  console.log(`${name}: ${findings.length} findings; ${reach}`);
  for (const [index, { input, cause }] of findings.entries()) {
    folder ??= mkdtempSync(join(tmpdir(), 'ballast-fuzz-'));
    const path = join(folder, `${name}-${index}`);
    writeFileSync(path, input);
    console.log(`  ${path}: ${cause.split('\n').slice(0, 4).join('\n').slice(0, 1000)}`);
    process.exitCode = 1;
  }
}
