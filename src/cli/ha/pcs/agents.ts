/** The agents of this machine: `list`, `describe`, the `debug-` commands, and checks of parameters. */
import { hostname } from 'node:os';
import { ADDRESS_METADATA } from '../../../cluster/addresses/metadata.js';
import type { AgentMetadata } from '../../../cluster/agents/agent.js';
import { DIRECTOR_METADATA, isDirectorAgent } from '../../../cluster/agents/director-agent.js';
import { localAgentHost, type AgentHost } from '../../../cluster/agents/host.js';
import { installedAgents } from '../../../cluster/agents/locate.js';
import { readMetadata } from '../../../cluster/agents/metadata.js';
import { runScript } from '../../../cluster/agents/scripts.js';
import { agentCall } from '../../../cluster/placement/calls.js';
import { describeCode } from '../../../cluster/placement/failures.js';
import { didYouMean } from '../../../model/diagnostic.js';
import { isAddressAgent, readFloatingAddress } from '../../../model/floating-address.js';
import { agentName, type Agent, type Attributes } from '../../../model/resources.js';
import { errorMessage, excerpt } from '../../../model/text.js';
import { indented, paragraphs, section } from '../placement-text.js';
import { activeNodes } from './outcome.js';
import { formatPairs } from './rule-text.js';
import type { Command, Session } from './session.js';
import { resourcePathIn, primitiveIn } from './tree.js';
import { Refusal } from './words.js';

const STANDARDS = ['lsb', 'ocf', 'service', 'systemd'];
const BUILT_IN = ['IPaddr', 'IPaddr2', 'IPv6addr', 'ldirectord'].map((type) => ({
  class: 'ocf',
  provider: 'heartbeat',
  type,
}));
const DESCRIBED_AT_ONCE = 8;

/** What the cluster itself reads from the parameters of a fence device. */
const DEVICE_OPTIONS = [
  'host_list',
  'host_map',
  'host_check',
  'host_argument',
  'delay_base',
  'delay_max',
  'action_limit',
  ...['reboot', 'off', 'on', 'list', 'monitor', 'status'].flatMap((action) =>
    ['action', 'timeout', 'retries'].map((what) => `${action}_${what}`),
  ),
].map((name) => `pcmk_${name}`);

export class AgentCatalogue {
  readonly host: AgentHost;

  constructor(private readonly session: Session) {
    this.host = localAgentHost(hostname(), session.configDir);
  }

  list(devices: boolean): Agent[] {
    const all = new Map(
      [...BUILT_IN, ...installedAgents(this.host.paths)].map((agent) => [agentName(agent), agent]),
    );
    return [...all.values()]
      .filter((agent) => (agent.class === 'stonith') === devices)
      .sort((a, b) => agentName(a).localeCompare(agentName(b)));
  }

  /** A bare type will do if only one agent has it. */
  resolve(name: string, device: boolean): Agent {
    if (device) return { class: 'stonith', type: name.replace(/^stonith:/, '') };
    const [standard = '', ...rest] = name.split(':');
    if (standard === 'ocf' && rest.length !== 2)
      throw new Refusal('an OCF agent is written ocf:PROVIDER:TYPE');
    if (standard === 'ocf') return { class: standard, provider: rest[0], type: rest[1] ?? '' };
    if (rest.length > 0) return { class: standard, type: rest.join(':') };
    const known = this.list(false);
    const alike = known.filter(({ type }) => type.toLowerCase() === name.toLowerCase());
    const builtIn = alike.filter((agent) => BUILT_IN.some((own) => agentName(own) === agentName(agent)));
    const [found, other] = builtIn.length > 0 ? builtIn : alike;
    if (!found)
      throw new Refusal(
        `no agent is called "${excerpt(name)}"${didYouMean(
          name,
          known.map(({ type }) => type),
        )}`,
      );
    if (other)
      throw new Refusal(
        `several agents are called ${name}; choose one of ${alike.map(agentName).join(', ')}`,
      );
    return found;
  }

  async describe(agent: Agent): Promise<AgentMetadata | undefined> {
    if (isAddressAgent(agent)) return ADDRESS_METADATA;
    return isDirectorAgent(agent) ? DIRECTOR_METADATA : readMetadata(agent, this.host);
  }

  /** Undefined only with `--force`. */
  async require(agent: Agent): Promise<AgentMetadata | undefined> {
    const found = await this.describe(agent).catch(errorMessage);
    if (typeof found === 'object') return found;
    this.session.object(found ?? `the agent ${excerpt(agentName(agent))} is not installed`);
    return undefined;
  }
}

/** `values` are all the parameters, and `given` those that the command names. */
export function checkParameters(
  session: Session,
  agent: Agent,
  metadata: AgentMetadata | undefined,
  values: Attributes,
  given: Attributes,
): void {
  if (!metadata || agent.class === 'heartbeat') return;
  const device = agent.class === 'stonith';
  const { parameters } = metadata;
  const extras = device
    ? DEVICE_OPTIONS
    : ['trace_ra', 'trace_file', ...(isAddressAgent(agent) ? ['ipv6addr', 'netmask'] : [])];
  const known = [...parameters.map(({ name }) => name), ...extras];
  if (isAddressAgent(agent)) {
    try {
      readFloatingAddress(values);
    } catch (error) {
      session.object(errorMessage(error));
    }
  }
  for (const name of Object.keys(given).filter((one) => given[one] !== '' && !known.includes(one))) {
    session.object(`${agentName(agent)} has no parameter "${excerpt(name)}"${didYouMean(name, known)}`);
  }
  if (device && given.action)
    session.object('action= has no effect; use pcmk_off_action or pcmk_reboot_action');
  if (device && given.method === 'cycle')
    session.warn('with method=cycle a device may report success before the power is off');
  // The cluster tells a fence agent what to do, and to which plug.
  const supplied = [...Object.keys(values), ...(device ? ['action', 'plug', 'port'] : [])];
  const missing = parameters.filter(
    ({ name, required, deprecated, obsoletes = name }) =>
      required && !deprecated && !supplied.includes(name) && !supplied.includes(obsoletes),
  );
  if (missing.length > 0 && !isAddressAgent(agent))
    session.object(`${agentName(agent)} needs ${missing.map(({ name }) => name).join(', ')}`);
}

function shortName(agent: Agent): string {
  return agent.class === 'stonith' ? agent.type : agentName(agent);
}

async function list(session: Session, devices: boolean): Promise<void> {
  const catalogue = new AgentCatalogue(session);
  const filter = session.words[0]?.toLowerCase() ?? '';
  const agents = catalogue.list(devices).filter((agent) => shortName(agent).toLowerCase().includes(filter));
  if (agents.length === 0)
    throw new Refusal(`no agent is installed${filter && ` whose name has "${excerpt(filter)}"`}`);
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

async function describe(session: Session, device: boolean): Promise<void> {
  const catalogue = new AgentCatalogue(session);
  const agent = catalogue.resolve(session.word(0), device);
  const metadata = await catalogue.describe(agent);
  if (!metadata) throw new Refusal(`the agent ${excerpt(agentName(agent))} is not installed`);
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

/** Runs the agent here and now, behind the cluster's back. The exit status is the agent's. */
async function debug(session: Session, operation: string): Promise<void> {
  const snapshot = await session.snapshot();
  const { config, state, now } = snapshot;
  const { id, agent } = primitiveIn(config, session.word(0));
  if (agent.class === 'stonith') throw new Refusal(`${id} is a fence device; "stonith fence" tries it`);
  if (isAddressAgent(agent) || isDirectorAgent(agent)) {
    throw new Refusal(`${id} runs inside the daemon, where "status" and the log show why it fails`);
  }
  const { host } = new AgentCatalogue(session);
  const name = snapshot.node || host.node;
  const elsewhere = activeNodes(snapshot, id, operation === 'promote').filter((node) => node !== name);
  const single =
    operation === 'promote' || (operation === 'start' && resourcePathIn(config, id)[0]?.kind !== 'clone');
  if (single && elsewhere.length > 0)
    session.object(`${id} is active on ${elsewhere.join(', ')}, and would then run twice`);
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

function listNames(session: Session, name: (agent: Agent) => string | undefined): void {
  session.print([...new Set(new AgentCatalogue(session).list(false).flatMap((agent) => name(agent) ?? []))]);
}

export const AGENT_COMMANDS: readonly Command[] = [
  ...['resource', 'stonith'].flatMap((family): Command[] => [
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
  ...['start', 'stop', 'monitor', 'promote', 'demote'].map((operation): Command => ({
    name: `resource debug-${operation}`,
    usage: 'ID [--full]',
    summary: `run the agent's ${operation} on this machine, whatever the cluster thinks, and show its output`,
    words: [1, 1],
    run: (session) => debug(session, operation),
  })),
];
