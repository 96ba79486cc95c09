// Runs the cluster's simulation on many seeds: `node scripts/simulate-cluster.js [COUNT [FIRST]]`.
// With a count of 1 it prints the story of that seed.
import { simulate } from '../test/support/simulation/faults.js';

const [count = 100_000, first = 0] = process.argv.slice(2).map(Number);
let failures = 0;
for (let seed = first; seed < first + count; seed++) {
  const { violations, story } = simulate(seed);
  if (count === 1) console.log(story.join('\n'));
  if (violations.length > 0) {
    failures++;
    console.log(`seed ${seed}: ${violations[0]}`);
  }
  if ((seed + 1) % 500 === 0) console.log(`up to seed ${seed}: ${failures} failed`);
}
console.log(`${count} seeds, ${failures} failed`);
process.exitCode = failures === 0 ? 0 : 1;
