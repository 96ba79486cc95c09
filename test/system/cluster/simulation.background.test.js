// `node scripts/simulate-cluster.js [--no-acts] 1 SEED` prints the story of a seed that fails.
import t from 'tap';
import { simulate } from '#support/simulation/faults.js';

const SEEDS = 1000;
/** A run with operators' acts takes three times as long. The long simulation has them in every run. */
const SEEDS_WITH_ACTS = 250;

t.test(
  `${SEEDS} seeds of faults end with one owner, never show two where that is guarded, and lose no change`,
  async (t) => {
    const totals = { acknowledged: 0, fenced: 0, setAside: 0, conflicts: 0 };
    const failures = [];
    for (let seed = 0; seed < SEEDS; seed++) {
      const run = simulate(seed, undefined, { acts: seed < SEEDS_WITH_ACTS });
      for (const name of Object.keys(totals)) totals[name] += run[name];
      failures.push(...run.violations.slice(0, 1).map((violation) => `seed ${seed}: ${violation}`));
    }
    t.strictSame(failures, []);
    t.ok(
      totals.acknowledged > SEEDS && totals.fenced > SEEDS / 4 && totals.setAside > 0 && totals.conflicts > 0,
      `the runs were eventful: ${JSON.stringify(totals)}`,
    );
  },
);
