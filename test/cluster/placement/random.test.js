import t from 'tap';
import { exportCib } from '#src/cluster/cib/export.js';
import { importCib } from '#src/cluster/cib/import.js';
import { formatXml } from '#src/cluster/cib/xml.js';
import { place } from '#src/cluster/placement/place.js';
import { primitivesOf } from '#src/cluster/public/resources.js';
import { PaperCluster } from '#support/paper-cluster.js';
import { dice, randomChange, randomCluster } from '#support/pcs.js';

const COUNT = Number(process.env.BALLAST_SEEDS ?? 10);
// These have interleaved clones that are kept apart, or that cannot all start, and so invite endless moves.
const SEEDS = new Set([32, 44, 126, ...Array(COUNT).keys()]);
const EVENTS = 5;

function holders({ state, config }, id, roles) {
  const fencing = config.properties.values['stonith-enabled'] !== 'false';
  return state.nodes
    .filter(({ presence }) => presence === 'online' || (presence === 'lost' && fencing))
    .filter(({ resources }) => resources.some((record) => record.id === id && roles.includes(record.role)));
}

function secondOwner(cluster, { kind, resource }) {
  const single = primitivesOf(
    cluster.config.resources.filter((top) => top.kind !== 'clone' && top.id !== 'fence'),
  );
  if (kind === 'promote') return holders(cluster, resource, ['Promoted']).length > 0;
  return (
    kind === 'start' &&
    single.some(({ id }) => id === resource) &&
    holders(cluster, resource, ['Started']).length > 0
  );
}

function faultsOfPlan({ config, state, now, placement }) {
  const listed = new Set();
  const unordered = placement.actions.filter(
    ({ id, after }) => !(after.every((first) => listed.has(first)) && listed.add(id)),
  );
  const unexplained = [...placement.resources, ...placement.actions, ...placement.blocked].filter(
    ({ reason }) => !reason || /undefined/.test(reason),
  );
  const copy = importCib(formatXml(exportCib(config, 1, { state, now })), 'copy', {
    now,
    lenient: true,
  }).value;
  const outline = ({ actions }) =>
    actions
      .flatMap(({ kind, id }) => (kind.startsWith('forget') ? [] : id))
      .sort()
      .join();
  const altered = outline(place(copy.config, copy.state, now)) !== outline(placement);
  return [...unordered, ...unexplained, ...(altered ? ['the exported CIB gives another plan'] : [])];
}

async function disturb(random, shape, cluster) {
  const { name, resources, presence } = random.pick(...cluster.state.nodes);
  const record = random.pick(...resources.filter(({ role }) => role !== 'Stopped'));
  if (presence === 'offline') cluster.set(name, 'online', true);
  else if (random.chance(0.4)) await cluster.type(randomChange(random, shape).replace(' --force', ''));
  else if (!record || presence === 'lost' || random.chance(0.3))
    cluster.set(name, 'lost', random.chance(0.8));
  else
    cluster.report(
      record.id,
      name,
      random.pick('monitor', 'monitor', 'monitor', 'stop'),
      random.pick(1, 7, 5),
    );
}

t.test('random clusters settle, in any order of their actions, without a second owner', async (t) => {
  const faults = [];
  let actions = 0;
  for (const seed of SEEDS) {
    const random = dice(seed);
    const shape = randomCluster(random);
    const cluster = new PaperCluster(shape.nodes);
    await cluster.type(
      ...shape.commands.map((line) =>
        line.replace('ocf:pacemaker', 'ocf:paper').replace('fence_dummy', 'fence_paper'),
      ),
    );
    for (let event = 0; event < EVENTS; event++) {
      const note = (fault) => faults.push({ seed, event, fault });
      faultsOfPlan(cluster).forEach(note);
      try {
        actions += cluster.run(
          (ready) => random.pick(...ready),
          (action) => secondOwner(cluster, action) && note(action.id),
        ).length;
      } catch (error) {
        note(error.message);
        break;
      }
      await disturb(random, shape, cluster);
    }
  }
  t.same(faults, []);
  t.ok(actions > SEEDS.size * 5, `${actions} actions were taken`);
});
