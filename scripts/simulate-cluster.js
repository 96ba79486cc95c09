// Runs the cluster's simulation on many seeds: `node scripts/simulate-cluster.js [--no-acts] [COUNT [FIRST]]`.
// With a count of 1 it prints the story of that seed. With --no-acts, operators only make requests.
import { simulate } from '../test/support/simulation/faults.js';

const acts = !process.argv.includes('--no-acts');
const numbers = process.argv.slice(2).filter((word) => word !== '--no-acts');
const [count = 100_000, first = 0] = numbers.map(Number);
let failures = 0;
for (let seed = first; seed < first + count; seed++) {
  const { violations, story } = simulate(seed, undefined, { acts });
  if (count === 1) console.log(story.join('\n'));
  if (violations.length > 0) {
    failures++;
    console.log(`seed ${seed}: ${violations[0]}`);
  }
  if ((seed + 1) % 500 === 0) console.log(`up to seed ${seed}: ${failures} failed`);
}
console.log(`${count} seeds, ${failures} failed`);
process.exitCode = failures === 0 ? 0 : 1;
