import type { Element } from '@xmldom/xmldom';
import type * as XmlDom from '@xmldom/xmldom';
import { loadModule } from '../../util/load-module.js';
import { errorMessage } from '../../util/text.js';
import { agentName, type Agent, type Attributes } from '../public/resources.js';
import type { AgentMetadata, ParameterMetadata } from './agent.js';
import { runOnHost, type AgentHost } from './host.js';
import { concreteAgent, isFenceProgram, locateAgent } from './locate.js';
import { ocfBasics } from './scripts.js';

const TIMEOUT_MS = 30_000;

/** Undefined if the agent is not installed. Rejects if it is, and does not describe itself. */
export async function readMetadata(named: Agent, host: AgentHost): Promise<AgentMetadata | undefined> {
  const agent = concreteAgent(named, host.paths);
  const program = locateAgent(agent, host.paths);
  if (program === undefined) return undefined;
  if (agent.class !== 'ocf' && agent.class !== 'stonith') return serviceMetadata(agent);
  const plugin = agent.class === 'stonith' && !isFenceProgram(agent.type);
  const { status, failure, stdout } = await runOnHost(
    host,
    program,
    agent.class === 'ocf' ? ['meta-data'] : plugin ? ['-t', agent.type, '-m'] : [],
    { timeoutMs: TIMEOUT_MS, env: ocfBasics(agent, host), input: 'action=metadata\n' },
  );
  if (plugin && status !== 0) return undefined;
  try {
    if (failure !== undefined) throw new Error(failure);
    return await parseMetadata(stdout);
  } catch (error) {
    throw new Error(`${agentName(agent)} gives no usable metadata: ${errorMessage(error)}`);
  }
}

function serviceMetadata({ class: standard, type }: Agent): AgentMetadata {
  const timeout = standard === 'systemd' ? '100s' : '15s';
  const summary = `${standard === 'systemd' ? 'The systemd unit' : 'The script'} ${type}`;
  return {
    summary,
    description: summary,
    parameters: [],
    actions: [
      { name: 'start', timeout },
      { name: 'stop', timeout },
      { name: 'monitor', timeout, interval: standard === 'systemd' ? '60s' : '15s' },
    ],
  };
}

/** Reads the XML in which OCF and fence agents describe themselves. */
export async function parseMetadata(xml: string): Promise<AgentMetadata> {
  const { DOMParser } = await loadModule<typeof XmlDom>('@xmldom/xmldom', import.meta.url);
  const parser = new DOMParser({ onError: () => undefined });
  const root = parser.parseFromString(xml.slice(Math.max(0, xml.indexOf('<'))), 'text/xml').documentElement;
  if (root?.tagName !== 'resource-agent') throw new Error('it has no resource-agent element');
  const inside = (list: string, item: string): Element[] =>
    children(root, list).flatMap((element) => children(element, item));
  return {
    summary: textOf(root, 'shortdesc') || (root.getAttribute('shortdesc') ?? ''),
    description: textOf(root, 'longdesc'),
    parameters: inside('parameters', 'parameter').map(readParameter),
    actions: inside('actions', 'action').map(attributesOf),
  };
}

function readParameter(element: Element): ParameterMetadata {
  const { name = '', required, deprecated, obsoletes } = attributesOf(element);
  const fallback = children(element, 'content')[0]?.getAttribute('default');
  return {
    name,
    summary: textOf(element, 'shortdesc'),
    description: textOf(element, 'longdesc'),
    required: required === '1',
    ...(fallback ? { default: fallback } : {}),
    ...((deprecated === '1' || children(element, 'deprecated').length > 0) && { deprecated: true }),
    ...(obsoletes !== undefined && { obsoletes }),
  };
}

function children(parent: Element, name: string): Element[] {
  return Array.from(parent.childNodes).filter((node): node is Element => node.nodeName === name);
}

function textOf(parent: Element, name: string): string {
  return children(parent, name)[0]?.textContent?.trim() ?? '';
}

function attributesOf(element: Element): Attributes {
  return Object.fromEntries(Array.from(element.attributes, ({ name, value }) => [name, value]));
}
