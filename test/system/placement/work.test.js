// Placement is polynomial. V8 counts the blocks of our code that run, so these tests do not depend on the machine.
import { Session } from 'node:inspector/promises';
import t from 'tap';

// Only code that is loaded afterwards is counted by the block.
const inspector = new Session();
inspector.connect();
await inspector.post('Profiler.enable');
await inspector.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
const { afterPlacement } = await import('#src/cluster/placement/forecast.js');
const { place } = await import('#src/cluster/placement/place.js');
const { reviewConfig } = await import('#src/cluster/placement/validate.js');
const { describePlacement } = await import('#src/cluster/status/placement-text.js');
const { buildReport } = await import('#src/cluster/status/report.js');
const { SHAPES, shapedCluster, situationsOf } = await import('#support/placement-shapes.js');

t.setTimeout(300_000);

const NODES = 3;
const SIZE = 28;

async function blocksRun() {
  const { result } = await inspector.post('Profiler.takePreciseCoverage');
  const functions = result
    .filter(({ url }) => url.includes('/dist/cluster/'))
    .flatMap((script) => script.functions);
  return functions.flatMap(({ ranges }) => ranges).reduce((sum, { count }) => sum + count, 0);
}

async function workOf(name, size) {
  const config = shapedCluster(name, size, NODES);
  const { restart: state } = situationsOf(config);
  await blocksRun();
  reviewConfig(config);
  const placement = place(config, state, 0);
  describePlacement(config, state, placement);
  afterPlacement(state, placement, 0);
  buildReport({ config, state, now: 0, notices: [] });
  return blocksRun();
}

t.test('twice the resources take at most eight times the work, and a group twice', async (t) => {
  for (const name of Object.keys(SHAPES)) {
    const growth = (await workOf(name, 2 * SIZE)) / (await workOf(name, SIZE));
    t.ok(growth > 1 && growth < 8, `${name}: ${growth.toFixed(1)}`);
  }
  const growth = (await workOf('a group', 400)) / (await workOf('a group', 200));
  t.ok(growth < 2.2, `a large group: ${growth.toFixed(1)}`);
});
