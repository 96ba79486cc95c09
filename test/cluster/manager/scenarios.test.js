// The key situations of a cluster, one to a file in scenarios/. The steps are in test/support/simulation/scenario.js.
import { readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { playScenario } from '#support/simulation/scenario.js';

const FOLDER = new URL('scenarios/', import.meta.url);

for (const name of readdirSync(FOLDER)) {
  t.doesNotThrow(() => playScenario(readFileSync(new URL(name, FOLDER), 'utf8')), name);
}

t.test('a scenario fails at a claim that is false, and at a step that does not exist', async (t) => {
  t.throws(() => playScenario('2 nodes with quorum\nx still runs on b'), /line 2 does not hold/);
  t.throws(() => playScenario('2 nodes with quorum\na explodes'), /line 2: there is no such step/);
});
