/** `node`: standby, maintenance and attributes. */
import type { Attributes, ClusterConfig } from '../../../model/resources.js';
import { honourWait } from './outcome.js';
import { formatPairs } from './rule-text.js';
import type { Command, Session } from './session.js';
import { nodeIn } from './tree.js';
import { merged, Misuse, readPairs, Refusal } from './words.js';

export function withNodeAttributes(config: ClusterConfig, given: string, changes: Attributes): ClusterConfig {
  if (config.nodes.length === 0)
    throw new Refusal('the configuration has no nodes; begin with the file that "cluster cib" writes');
  const name = nodeIn(config, given);
  return {
    ...config,
    nodes: config.nodes.map((node) =>
      node.name === name ? { ...node, attributes: merged(node.attributes, changes) } : node,
    ),
  };
}

async function setMode(session: Session, mode: string, value: string): Promise<void> {
  if (session.has('--all') && session.words.length > 0) throw new Misuse('give either --all or nodes');
  await session.change((config, { node }) => {
    const named = session.has('--all') ? config.nodes.map(({ name }) => name) : session.words;
    if (named.length === 0 && session.file !== undefined) throw new Misuse('with -f, name a node');
    return (named.length > 0 ? named : [node]).reduce(
      (last, name) => withNodeAttributes(last, name, { [mode]: value }),
      config,
    );
  });
  await honourWait(session);
}

export function nodeAttributeLines({ nodes }: ClusterConfig, only?: string): string[] {
  return nodes.flatMap(({ name, attributes }) => {
    const shown = Object.entries(attributes).filter(([key]) => key === (only ?? key));
    return shown.length > 0 ? `${name}: ${formatPairs(Object.fromEntries(shown))}` : [];
  });
}

async function attribute(session: Session): Promise<void> {
  const [name, ...words] = session.words;
  if (name !== undefined && words.length > 0)
    return session.change((config) => withNodeAttributes(config, name, readPairs(words)));
  const config = await session.config();
  const nodes = config.nodes.filter((node) => name === undefined || node.name === nodeIn(config, name));
  session.print([
    'Node Attributes:',
    ...nodeAttributeLines({ ...config, nodes }, session.value('--name')).map((line) => ` ${line}`),
  ]);
}

const MODES = {
  standby: 'move all resources off a node; the default is this node',
  unstandby: 'let a node run resources again',
  maintenance: 'leave the resources of a node alone, and stop monitoring them',
  unmaintenance: 'end maintenance',
};

export const NODE_COMMANDS: readonly Command[] = [
  ...Object.entries(MODES).map(([verb, summary]): Command => ({
    name: `node|cluster ${verb}`,
    usage: '[--all | NODE...] [--wait[=N]]',
    summary,
    words: [0],
    run: (session) => setMode(session, verb.replace(/^un/, ''), verb.startsWith('un') ? '' : 'on'),
  })),
  {
    name: 'node attribute',
    usage: '[NODE] [--name NAME] | NODE NAME=[VALUE]...',
    summary: 'show or set attributes of nodes',
    words: [0],
    run: attribute,
  },
];
