// Runs the simulation of VRRP on many seeds: `node scripts/simulate-vrrp.js [COUNT [FIRST]]`.
// With a count of 1 it prints the story of that seed.
import { simulate } from '../test/support/vrrp/simulate.js';
import { runSeeds } from './seeds.js';

await runSeeds(process.argv.slice(2), simulate);
