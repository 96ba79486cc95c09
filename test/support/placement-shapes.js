// Configurations that are hard to place, by size, and the situations in which they are placed.
import { afterPlacement, withPresence } from '#src/cluster/placement/forecast.js';
import { place } from '#src/cluster/placement/place.js';
import { EMPTY_CLUSTER, INFINITY } from '#src/cluster/public/resources.js';

const LARGEST_SET = 256;
const range = (count) => [...Array(count).keys()];
const settings = (values = {}) => ({ parameters: { values: {} }, meta: { values } });

function primitive(id, agent = { class: 'ocf', provider: 'pacemaker', type: 'Dummy' }) {
  return { kind: 'primitive', id, agent, operations: [], ...settings() };
}

const primitives = (count, stem = 'r') => range(count).map((at) => primitive(`${stem}${at}`));
const group = (id, count) => ({ kind: 'group', id, members: primitives(count, `${id}m`), ...settings() });
const clone = (id, meta, child = primitive(`${id}p`)) => ({ kind: 'clone', id, child, ...settings(meta) });

/** Each gives pairs of positions: a dependent, and its primary. */
const chain = (count) => range(count - 1).map((at) => [at + 1, at]);
const backwardChain = (count) => chain(count).map(([a, b]) => [b, a]);
const ring = (count) => [...chain(count), [0, count - 1]];
const star = (count) => range(count - 1).map((at) => [at + 1, 0]);
const allPairs = (count) => range(count).flatMap((at) => range(at).map((earlier) => [at, earlier]));
const bothWays = (count) =>
  allPairs(count).flatMap(([a, b]) => [
    [a, b],
    [b, a],
  ]);
/** Layers of two, each joined to both of the layer before. */
const lattice = (count) =>
  range(count - 2).flatMap((at) => [0, 1].map((side) => [at + 2, at - (at % 2) + side]));

/** A colocation and an order for each pair. */
function joined(resources, pairsOf, score) {
  const pairs = pairsOf(resources.length).map((pair) => pair.map((at) => resources[at].id));
  return {
    resources,
    colocations: pairs.map(([resource, other], at) => ({ id: `c${at}`, resource, with: other, score })),
    orders: pairs.map(([then, first], at) => ({ id: `o${at}`, first, then })),
  };
}

/** Constraints of the largest size, each divided into `parts` sets. Neighbours share a resource. */
function inSets(count, parts, score, kind) {
  const resources = primitives(count);
  const constraints = range(Math.ceil((count - 1) / (LARGEST_SET - 1))).map((at) => {
    const ids = resources
      .slice(at * (LARGEST_SET - 1))
      .slice(0, LARGEST_SET)
      .map(({ id }) => id);
    const size = Math.ceil(ids.length / parts);
    const options = parts > 1 ? { sequential: 'false' } : {};
    return range(parts).map((part) => ({ resources: ids.slice(part * size, (part + 1) * size), options }));
  });
  return {
    resources,
    colocations: score ? constraints.map((sets, at) => ({ id: `c${at}`, sets, score })) : [],
    orders: kind ? constraints.map((sets, at) => ({ id: `o${at}`, sets, kind })) : [],
  };
}

/** The stop of each resource waits for the start of the one before it, which closes a loop with its restart. */
function withStopsAfterStarts(config) {
  const added = config.orders.map(({ id, first, then }) => ({
    id: `${id}-stop`,
    first,
    then,
    thenAction: 'stop',
    symmetrical: false,
    kind: 'Optional',
  }));
  return { ...config, orders: [...config.orders, ...added] };
}

const clones = (count, meta) => range(count).map((at) => clone(`k${at}`, meta));
const groups = (count) => range(count).map((at) => group(`g${at}`, 2));
const unique = (count) => ({
  'globally-unique': 'true',
  'clone-max': `${count}`,
  'clone-node-max': `${count}`,
});

/** By name: the largest size that the limits allow on 16 nodes, and the configuration of a size. */
export const SHAPES = {
  'no constraints': [1999, (size) => ({ resources: primitives(size) })],
  'a set at -10': [256, (size) => inSets(size, 1, -10)],
  'a set at -INFINITY': [256, (size) => inSets(size, 1, -INFINITY)],
  'sets at -10, end to end': [1999, (size) => inSets(size, 1, -10)],
  'parallel sets at 10, and ordered': [1531, (size) => inSets(size, 2, 10, 'Mandatory')],
  'parallel sets at INFINITY': [1999, (size) => inSets(size, 2, INFINITY)],
  'serialized sets': [1999, (size) => inSets(size, 1, undefined, 'Serialize')],
  'all pairs at 10': [100, (size) => joined(primitives(size), allPairs, 10)],
  'all pairs at INFINITY': [100, (size) => joined(primitives(size), allPairs, INFINITY)],
  'all pairs, both ways': [71, (size) => joined(primitives(size), bothWays, 10)],
  'a chain at 10': [1999, (size) => joined(primitives(size), chain, 10)],
  'a chain at INFINITY': [1999, (size) => joined(primitives(size), chain, INFINITY)],
  'a chain, backwards': [1999, (size) => joined(primitives(size), backwardChain, INFINITY)],
  'a chain of stops after starts': [
    1999,
    (size) => withStopsAfterStarts(joined(primitives(size), chain, 10)),
  ],
  'a ring': [1999, (size) => joined(primitives(size), ring, INFINITY)],
  'a star': [1999, (size) => joined(primitives(size), star, 10)],
  'a lattice at 10': [1998, (size) => joined(primitives(size), lattice, 10)],
  'a lattice at INFINITY': [1998, (size) => joined(primitives(size), lattice, INFINITY)],
  'a group': [1998, (size) => ({ resources: [group('g', size)] })],
  'a group with as many dependents': [
    999,
    (size) => joined([group('g', size), ...primitives(size)], star, INFINITY),
  ],
  'a chain of groups': [666, (size) => joined(groups(size), backwardChain, INFINITY)],
  'a cloned group': [374, (size) => ({ resources: [clone('k', {}, group('g', size))] })],
  'a chain of interleaved clones': [
    374,
    (size) => joined(clones(size, { interleave: 'true' }), backwardChain, INFINITY),
  ],
  'a chain of promotable clones': [
    999,
    (size) => joined(clones(size, { promotable: 'true', 'clone-max': '2' }), chain, INFINITY),
  ],
  'a chain of clones with a choice': [599, (size) => joined(clones(size, { 'clone-max': '10' }), chain, 10)],
  'all pairs of clones': [100, (size) => joined(clones(size, {}), allPairs, -10)],
  'two large clones': [1024, (size) => joined(clones(2, unique(size)), chain, 10)],
};

export function shapedCluster(name, size, nodeCount) {
  const shape = SHAPES[name][1](size);
  return {
    ...EMPTY_CLUSTER,
    ...shape,
    nodes: range(nodeCount).map((at) => ({ name: `n${at}`, attributes: {} })),
    resources: [...shape.resources, primitive('power', { class: 'stonith', type: 'fence_dummy' })],
    resourceDefaults: { values: { 'resource-stickiness': '1' } },
  };
}

/** The states of a cluster, by name, from its first start to the loss of its busiest node. */
export function situationsOf(config) {
  const scores = config.resources
    .filter(({ meta }) => meta.values.promotable)
    .map(({ child }) => [`master-${child.id}`, '5']);
  const attributes = Object.fromEntries(scores);
  const nodes = config.nodes.map(({ name }) => ({ name, presence: 'online', attributes, resources: [] }));
  const cold = { quorate: true, coordinator: 'n1', nodes };
  const running = afterPlacement(cold, place(config, cold, 0), 0);
  const isActive = ({ role }) => role !== 'Stopped';
  const [busiest] = running.nodes.toSorted(
    (a, b) => b.resources.filter(isActive).length - a.resources.filter(isActive).length,
  );
  const restarted = (record) =>
    isActive(record) && /^(r0|gm0|g0m0|k0p)/.test(record.id) ? { ...record, restart: true } : record;
  return {
    'first start': cold,
    running,
    restart: {
      ...running,
      nodes: running.nodes.map((node) => ({ ...node, resources: node.resources.map(restarted) })),
    },
    'node lost': withPresence(running, busiest.name, 'lost'),
    'no quorum': { ...running, quorate: false },
  };
}
