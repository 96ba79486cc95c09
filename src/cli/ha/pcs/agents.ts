/** `list`, `describe` and the `debug-` commands, for the agents of this machine. */
import { isDirectorAgent } from '../../../cluster/agents/director-agent.js';
import { runScript } from '../../../cluster/agents/scripts.js';
import { AgentCatalogue, DEVICE_OPTIONS } from '../../../cluster/configuration/agent-catalogue.js';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { activeNodes, primitiveIn, resourcePathIn } from '../../../cluster/configuration/lookup.js';
import { formatPairs } from '../../../cluster/configuration/rule-text.js';
import { agentCall } from '../../../cluster/placement/calls.js';
import { describeCode } from '../../../cluster/placement/failures.js';
import { isAddressAgent } from '../../../cluster/public/floating-address.js';
import { agentName, type Agent } from '../../../cluster/public/resources.js';
import { indented, paragraphs, section } from '../../../util/text-layout.js';
import { excerpt } from '../../../util/text.js';
import type { PcsCommand, PcsSession } from './session.js';

const STANDARDS = ['lsb', 'ocf', 'service', 'systemd'];

const DESCRIBED_AT_ONCE = 8;

function shortName(agent: Agent): string {
  return agent.class === 'stonith' ? agent.type : agentName(agent);
}

async function list(session: PcsSession, devices: boolean): Promise<void> {
  const catalogue = new AgentCatalogue(session, session.configDir);
  const filter = session.words[0]?.toLowerCase() ?? '';
  const agents = catalogue.list(devices).filter((agent) => shortName(agent).toLowerCase().includes(filter));
  if (agents.length === 0)
    throw new CommandRefused(`no agent is installed${filter && ` whose name has "${excerpt(filter)}"`}`);
  const line = async (agent: Agent): Promise<string> => {
    const metadata = session.has('--nodesc')
      ? undefined
      : await catalogue.describe(agent).catch(() => undefined);
    return `${shortName(agent)}${metadata?.summary ? ` - ${oneLine(metadata.summary)}` : ''}`;
  };
  while (agents.length > 0) session.print(await Promise.all(agents.splice(0, DESCRIBED_AT_ONCE).map(line)));
}

function oneLine(text: string): string {
  return text.replace(/\s+/g, ' ').trim();
}

async function describe(session: PcsSession, device: boolean): Promise<void> {
  const catalogue = new AgentCatalogue(session, session.configDir);
  const agent = catalogue.resolve(session.word(0), device);
  const metadata = await catalogue.describe(agent);
  if (!metadata) throw new CommandRefused(`the agent ${excerpt(agentName(agent))} is not installed`);
  const parameters = metadata.parameters
    .filter(({ deprecated }) => !deprecated || session.has('--full'))
    .flatMap(({ name, required, default: fallback, description, summary }) => [
      `${name}${required ? ' (required)' : ''}${fallback === undefined ? '' : ` (default: ${fallback})`}`,
      ...indented([oneLine(description || summary)]),
    ]);
  const actions = metadata.actions.filter(({ name = '' }) =>
    (device ? /^monitor$/ : /^(start|stop|monitor|promote|demote)$/).test(name),
  );
  session.print(
    paragraphs(
      [`${shortName(agent)} - ${oneLine(metadata.summary)}`],
      metadata.description.split('\n').map((line) => line.replaceAll('\t', '  ')),
      section(device ? 'Stonith options' : 'Resource options', parameters),
      section(
        'Options of every device',
        device ? DEVICE_OPTIONS.slice(0, session.has('--full') ? undefined : 7) : [],
      ),
      section(
        'Default operations',
        actions.map(({ name, ...options }) => `${name}: ${formatPairs(options)}`),
      ),
    ),
  );
}

/** Runs the agent on this machine, without telling the cluster. The exit status is the agent's. */
async function debug(session: PcsSession, operation: string): Promise<void> {
  const snapshot = await session.snapshot();
  const { config, state, now } = snapshot;
  const { id, agent } = primitiveIn(config, session.word(0));
  if (agent.class === 'stonith')
    throw new CommandRefused(`${id} is a fence device; "stonith fence" tries it`);
  if (isAddressAgent(agent) || isDirectorAgent(agent)) {
    throw new CommandRefused(`${id} runs inside the daemon, where "status" and the log show why it fails`);
  }
  const { host } = new AgentCatalogue(session, session.configDir);
  const name = snapshot.node || host.node;
  const elsewhere = activeNodes(snapshot, id, operation === 'promote').filter((node) => node !== name);
  const single =
    operation === 'promote' || (operation === 'start' && resourcePathIn(config, id)[0]?.kind !== 'clone');
  if (single && elsewhere.length > 0)
    session.refuseUnlessForced(`${id} is active on ${elsewhere.join(', ')}, and would then run twice`);
  const call = agentCall(
    config,
    state.nodes.find((node) => node.name === name) ?? { name, attributes: {} },
    id,
    operation,
    now,
  );
  if (!call) return;
  const parameters = session.has('--full')
    ? { ...call.parameters, trace_ra: '1', trace_file: '2' }
    : call.parameters;
  const { code, reason, output = '' } = await runScript({ ...call, parameters }, { ...host, node: name });
  session.print([
    `Operation ${operation} for ${id} (${agentName(agent)}) returned ${code} (${code === 0 ? 'ok' : describeCode(code)})${reason ? `: ${reason}` : ''}`,
    ...output.split('\n').flatMap((line) => (line === '' ? [] : ` >  ${line}`)),
  ]);
  session.status = code;
}

function listNames(session: PcsSession, name: (agent: Agent) => string | undefined): void {
  session.print([
    ...new Set(
      new AgentCatalogue(session, session.configDir).list(false).flatMap((agent) => name(agent) ?? []),
    ),
  ]);
}

export const AGENT_COMMANDS: readonly PcsCommand[] = [
  ...['resource', 'stonith'].flatMap((family): PcsCommand[] => [
    {
      name: `${family} list`,
      usage: '[FILTER] [--nodesc]',
      summary: 'list the agents of this machine',
      words: [0, 1],
      run: (session) => list(session, family === 'stonith'),
    },
    {
      name: `${family} describe`,
      usage: 'AGENT [--full]',
      summary: "show an agent's parameters",
      words: [1, 1],
      run: (session) => describe(session, family === 'stonith'),
    },
  ]),
  {
    name: 'resource standards',
    summary: 'list the classes of agents',
    run: (session) => session.print(STANDARDS),
  },
  {
    name: 'resource providers',
    summary: 'list the providers of OCF agents',
    run: (session) => listNames(session, ({ provider }) => provider),
  },
  {
    name: 'resource agents',
    usage: '[CLASS[:PROVIDER]]',
    summary: 'list the types of agents',
    words: [0, 1],
    run: (session) =>
      listNames(session, (agent) =>
        agentName(agent).startsWith(session.words[0] ?? '') ? agent.type : undefined,
      ),
  },
  ...['start', 'stop', 'monitor', 'promote', 'demote'].map((operation): PcsCommand => ({
    name: `resource debug-${operation}`,
    usage: 'ID [--full]',
    summary: `run the agent's ${operation} on this machine, whatever the cluster thinks, and show its output`,
    words: [1, 1],
    run: (session) => debug(session, operation),
  })),
];
