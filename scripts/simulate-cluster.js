// Runs the cluster's simulation on many seeds: `node scripts/simulate-cluster.js [--no-acts] [COUNT [FIRST]]`.
// With a count of 1 it prints the story of that seed. With --no-acts, operators only make requests.
import { simulate } from '../test/support/simulation/faults.js';
import { runSeeds } from './seeds.js';

const acts = !process.argv.includes('--no-acts');
const numbers = process.argv.slice(2).filter((word) => word !== '--no-acts');
await runSeeds(numbers, (seed) => simulate(seed, undefined, { acts }));
