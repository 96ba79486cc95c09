import {
  EMPTY_CLUSTER,
  NO_ATTRIBUTES,
  type Attributes,
  type ClusterConfig,
  type Group,
  type LocationConstraint,
  type Primitive,
} from '../../cluster/public/resources.js';
import type { HaFiles, HaGroup, HaResource } from '../../heartbeat/public/ha-files.js';
import { addressParameters } from './haresources.js';

const PREFERENCE = 100;
/** Either side of PREFERENCE, and both far below what one more reachable ping node is worth. */
const STICKINESS = { failingBack: 1, staying: 1000 };
/** Heartbeat has no limit, so scripts written for it may be slow. */
const SCRIPT_TIMEOUT = '120s';
const CONNECTIVITY = 'ballast-connectivity';

/** haresources in the terms of the resource manager: one group for each line, in the order of the file. */
export function translateHaresources({
  config,
  groups = [],
}: Pick<HaFiles, 'config' | 'groups'>): ClusterConfig {
  const stickiness = config.autoFailback === 'off' ? STICKINESS.staying : STICKINESS.failingBack;
  const taken = new Set<string>();
  const unique = (wanted: string): string => {
    const base = wanted.replace(/[^\w.-]+/g, '_').replace(/^(?=[^a-z_])/i, '_');
    let id = base;
    for (let count = 2; taken.has(id); count++) id = `${base}_${count}`;
    taken.add(id);
    return id;
  };
  const translated = groups.map((line) => ({ line, group: translateGroup(line, stickiness, unique) }));
  return {
    ...EMPTY_CLUSTER,
    nodes: config.nodes.map((name) => ({ name, attributes: {} })),
    properties: { values: { 'stonith-enabled': 'false' } },
    resourceDefaults: { values: { 'multiple-active': 'stop_unexpected' } },
    resources: translated.map(({ group }) => group),
    locations: translated.flatMap(({ line, group: { id } }) => [
      { id: unique(`${id}-prefers`), resource: id, node: line.preferredNode, score: PREFERENCE },
      ...(config.pings.length > 0 ? [followConnectivity(unique(`${id}-connected`), id)] : []),
    ]),
  };
}

function translateGroup({ resources }: HaGroup, stickiness: number, unique: (id: string) => string): Group {
  // Only the first member has stickiness, so that a group's length does not count.
  const members = resources.map((resource, index) =>
    translateResource(resource, index === 0 ? { 'resource-stickiness': String(stickiness) } : {}, unique),
  );
  const id = unique(`group_${members[0]?.id.replace(/^IPaddr_/, '')}`);
  return { kind: 'group', id, members, parameters: NO_ATTRIBUTES, meta: NO_ATTRIBUTES };
}

function translateResource(
  resource: HaResource,
  meta: Attributes,
  unique: (id: string) => string,
): Primitive {
  const address = addressParameters(resource);
  if (address) {
    const id = unique(`IPaddr_${address.ip}`);
    return {
      kind: 'primitive',
      id,
      agent: { class: 'ocf', provider: 'heartbeat', type: 'IPaddr2' },
      parameters: { values: address },
      meta: { values: { ...meta, 'migration-threshold': '1' } },
      operations: [{ id: unique(`${id}-monitor`), name: 'monitor', interval: '10s', options: {} }],
    };
  }
  const { script, args } = resource;
  // The first argument tells two uses of a script apart. Later ones may be secrets.
  const id = unique([script, ...args.slice(0, 1)].join('_').slice(0, 64));
  return {
    kind: 'primitive',
    id,
    agent: { class: 'heartbeat', type: script },
    parameters: { values: Object.fromEntries(args.map((arg, index) => [String(index + 1), arg])) },
    meta: { values: meta },
    operations: ['start', 'stop'].map((name) => {
      return { id: unique(`${id}-${name}`), name, interval: '0s', options: { timeout: SCRIPT_TIMEOUT } };
    }),
  };
}

function followConnectivity(id: string, resource: string): LocationConstraint {
  const terms = [{ kind: 'attribute', attribute: CONNECTIVITY, operation: 'defined' } as const];
  const rule = { kind: 'rule', join: 'and', terms } as const;
  return { id, resource, rules: [{ id: `${id}-rule`, rule, scoreAttribute: CONNECTIVITY }] };
}
