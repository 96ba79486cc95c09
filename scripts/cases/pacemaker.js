// Compares `ballast ha simulate --placement` with a folder of NAME.xml and NAME.placement files.
// Usage: node scripts/cases/pacemaker.js FOLDER [NAME...]
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { loadCib } from '#src/cluster/cib/load.js';
import { placementLines } from '#src/cluster/status/placement-text.js';
import { place } from '#src/cluster/placement/place.js';
import { formatDiagnostic } from '#src/util/diagnostic.js';

const LEAST_SHARE = 0.9;
const [folder, ...chosen] = process.argv.slice(2);
if (folder === undefined) throw new Error('usage: node scripts/cases/pacemaker.js FOLDER [NAME...]');

/** The lines of `a` that `b` lacks, counting repeats. */
function surplus(a, b) {
  const left = [...b];
  return a.filter((line) => !left.includes(line) || !left.splice(left.indexOf(line), 1));
}

async function differences(name) {
  const { value: cib, diagnostics } = await loadCib(join(folder, `${name}.xml`), true);
  if (!cib) return diagnostics.filter(({ severity }) => severity === 'error').map(formatDiagnostic);
  const ours = placementLines(place(cib.config, cib.state, cib.decidedAt ?? Date.now()));
  const theirs = readFileSync(join(folder, `${name}.placement`), 'utf8')
    .split('\n')
    .filter(Boolean);
  return [
    ...surplus(theirs, ours).map((line) => `- ${line}`),
    ...surplus(ours, theirs).map((line) => `+ ${line}`),
  ];
}

const all = readdirSync(folder).filter((file) => file.endsWith('.placement'));
const names = chosen.length > 0 ? chosen : all.map((file) => basename(file, '.placement'));
let agreed = 0;
for (const name of names) {
  const found = await differences(name);
  if (found.length === 0) agreed++;
  else console.log([name, ...found].join('\n  '));
}
console.log(`${agreed} of ${names.length} agree (${((100 * agreed) / names.length).toFixed(1)}%)`);
process.exitCode = agreed / names.length >= LEAST_SHARE ? 0 : 1;
