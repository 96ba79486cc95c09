/** `property`. */
import { nodeAttributeLines, settingsLines } from '../../../cluster/configuration/config-text.js';
import { withNodeAttributes } from '../../../cluster/configuration/nodes.js';
import { withProperties } from '../../../cluster/configuration/properties.js';
import { PROPERTIES } from '../../../cluster/placement/options.js';
import { compareText } from '../../../cluster/placement/values.js';
import type { Attributes } from '../../../cluster/public/resources.js';
import { readPairs } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';

function set(session: PcsSession, changes: Attributes): Promise<void> {
  const node = session.value('--node');
  return session.change((config) =>
    node === undefined ? withProperties(session, config, changes) : withNodeAttributes(config, node, changes),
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
