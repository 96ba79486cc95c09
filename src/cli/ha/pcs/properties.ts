/** `property`. */
import { nodeAttributeLines, settingsLines } from '../../../cluster/configuration/config-text.js';
import { notFound } from '../../../cluster/configuration/errors.js';
import { withNodeAttributes } from '../../../cluster/configuration/nodes.js';
import { withChanges } from '../../../cluster/configuration/resources.js';
import { PROPERTIES } from '../../../cluster/placement/options.js';
import { compareText, valueOf } from '../../../cluster/placement/values.js';
import type { Attributes, ClusterConfig } from '../../../model/resources.js';
import type { PcsCommand, PcsSession } from './session.js';
import { readPairs } from './arguments.js';

/** The properties of pcs 0.9 that have since become defaults. */
const MOVED = new Map([
  ['default-resource-stickiness', { part: 'resourceDefaults', name: 'resource-stickiness' }],
  ['is-managed-default', { part: 'resourceDefaults', name: 'is-managed' }],
  ['default-action-timeout', { part: 'operationDefaults', name: 'timeout' }],
] as const) as ReadonlyMap<string, { part: 'resourceDefaults' | 'operationDefaults'; name: string }>;

function set(session: PcsSession, changes: Attributes): Promise<void> {
  const node = session.value('--node');
  const apply = (config: ClusterConfig, [given, value]: [string, string]): ClusterConfig => {
    const { part, name } = MOVED.get(given) ?? { part: 'properties' as const, name: given };
    const known =
      part !== 'properties' || PROPERTIES.has(name) || valueOf(config.properties.values, name) !== undefined;
    if (!known)
      session.refuseUnlessForced(notFound('cluster property', name, [...PROPERTIES.keys()]).message);
    return {
      ...config,
      [part]: { ...config[part], values: withChanges(config[part].values, { [name]: value }) },
    };
  };
  return session.change((config) =>
    node === undefined
      ? Object.entries(changes).reduce(apply, config)
      : withNodeAttributes(config, node, changes),
  );
}

async function show(session: PcsSession): Promise<void> {
  const config = await session.config();
  const { words } = session;
  const defaults = Object.fromEntries(
    [...PROPERTIES].flatMap(([name, option]) =>
      option.default === undefined ? [] : [[name, option.default]],
    ),
  );
  const values = {
    ...((session.has('--all', '--defaults') || words.length > 0) && defaults),
    ...(!session.has('--defaults') && config.properties.values),
  };
  const shown = Object.entries(values).filter(([name]) => words.length === 0 || words.includes(name));
  const whole = words.length === 0 && !session.has('--defaults');
  const settings = {
    values: Object.fromEntries(shown.sort(([a], [b]) => compareText(a, b))),
    conditional: whole ? config.properties.conditional : [],
  };
  const attributes = whole ? nodeAttributeLines(config).map((line) => ` ${line}`) : [];
  session.print([
    'Cluster Properties:',
    ...settingsLines(settings, ': ').map((line) => ` ${line}`),
    ...(attributes.length > 0 ? ['Node Attributes:', ...attributes] : []),
  ]);
}

export const PROPERTY_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'property config|list|show|',
    usage: '[NAME]... [--all | --defaults]',
    summary: 'show cluster properties',
    words: [0],
    run: show,
  },
  {
    name: 'property set',
    usage: 'NAME=[VALUE]... [--node NODE]',
    summary: 'set cluster properties',
    words: [1],
    run: (session) => set(session, readPairs(session.words)),
  },
  {
    name: 'property unset',
    usage: 'NAME... [--node NODE]',
    summary: 'return properties to their defaults',
    words: [1],
    run: (session) => set(session, Object.fromEntries(session.words.map((name) => [name, '']))),
  },
];
