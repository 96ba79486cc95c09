// Beyond the sizes at which every path is followed, mandatory colocations and orders still hold.
import t from 'tap';
import { place } from '#src/cluster/placement/place.js';
import { unsafeSettings } from '#src/cluster/placement/unsafe.js';
import { validateConfig } from '#src/cluster/placement/validate.js';
import { INFINITY } from '#src/cluster/public/resources.js';
import { SHAPES, shapedCluster } from '#support/placement-shapes.js';

function placed(name, size, bans = []) {
  const locations = bans.map(([resource, node]) => ({
    id: `${resource}-${node}`,
    resource,
    node,
    score: -INFINITY,
  }));
  const config = { ...shapedCluster(name, size, 2), locations };
  const nodes = config.nodes.map((node) => ({ ...node, presence: 'online', resources: [] }));
  const { resources, actions } = place(config, { quorate: true, nodes }, 0);
  const used = new Set(resources.filter(({ resource }) => resource !== 'power').map(({ node }) => node));
  return { used: [...used], actions };
}

t.test('a ban at the far end moves all that must run together', async (t) => {
  t.strictSame(placed('a lattice at INFINITY', 100, [['r99', 'n0']]).used, ['n1']);
  t.strictSame(placed('all pairs at INFINITY', 30, [['r29', 'n0']]).used, ['n1']);
  t.strictSame(placed('a group', 1000, [['gm999', 'n0']]).used, ['n1']);
});

t.test('the longest chain does not overflow the stack', async (t) => {
  t.strictSame(placed('a chain, backwards', 1999, [['r0', 'n0']]).used, ['n1']);
});

t.test('a set at -10 spreads its resources', async (t) => {
  t.strictSame(placed('a set at -10', 28).used, ['n0', 'n1']);
});

t.test('no start of a large group is listed before a probe, or is free to begin', async (t) => {
  const actions = placed('a group', 200).actions.filter(({ resource }) => resource !== 'power');
  const starts = actions.slice(400);
  t.strictSame(
    starts.map(({ id }) => id),
    [...Array(200).keys()].map((at) => `start gm${at} on n0`),
  );
  t.ok(
    starts.every(({ after }, at) => after.length >= 64 && (at === 0 || after.includes(starts[at - 1].id))),
  );
});

t.test('every shape of the benchmark is within the limits', async (t) => {
  for (const [name, [size]] of Object.entries(SHAPES)) {
    const config = shapedCluster(name, size, 16);
    t.strictSame([...validateConfig(config), ...unsafeSettings(config, 0)], [], name);
  }
});
