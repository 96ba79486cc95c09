/** `node`: standby, maintenance and attributes. */
import { nodeAttributeLines } from '../../../cluster/configuration/config-text.js';
import { nodeIn } from '../../../cluster/configuration/lookup.js';
import { withNodeAttributes } from '../../../cluster/configuration/nodes.js';
import { readPairs, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';
import { waitIfAsked } from './wait.js';

async function setMode(session: PcsSession, mode: string, value: string): Promise<void> {
  if (session.has('--all') && session.words.length > 0) throw new WrongUsage('give either --all or nodes');
  await session.change((config, { node }) => {
    const named = session.has('--all') ? config.nodes.map(({ name }) => name) : session.words;
    if (named.length === 0 && session.file !== undefined) throw new WrongUsage('with -f, name a node');
    return (named.length > 0 ? named : [node]).reduce(
      (last, name) => withNodeAttributes(last, name, { [mode]: value }),
      config,
    );
  });
  await waitIfAsked(session);
}

async function attribute(session: PcsSession): Promise<void> {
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

export const NODE_COMMANDS: readonly PcsCommand[] = [
  ...Object.entries(MODES).map(([verb, summary]): PcsCommand => ({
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
