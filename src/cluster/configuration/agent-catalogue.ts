/** The agents that this machine has, and the check of a resource's parameters against their metadata. */
import { hostname } from 'node:os';
import { didYouMean } from '../../util/diagnostic.js';
import { errorMessage, excerpt } from '../../util/text.js';
import { ADDRESS_METADATA } from '../addresses/metadata.js';
import type { AgentMetadata } from '../agents/agent.js';
import { DIRECTOR_METADATA, isDirectorAgent } from '../agents/director-agent.js';
import { localAgentHost, type AgentHost } from '../agents/host.js';
import { installedAgents } from '../agents/locate.js';
import { readMetadata } from '../agents/metadata.js';
import { isAddressAgent, readFloatingAddress } from '../public/floating-address.js';
import { agentName, type Agent, type Attributes } from '../public/resources.js';
import { CommandRefused, type EditContext } from './errors.js';

const BUILT_IN = ['IPaddr', 'IPaddr2', 'IPv6addr', 'ldirectord'].map((type) => ({
  class: 'ocf',
  provider: 'heartbeat',
  type,
}));

/** What the cluster itself reads from the parameters of a fence device. */
export const DEVICE_OPTIONS = [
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

  constructor(
    private readonly context: EditContext,
    configDir: string,
  ) {
    this.host = localAgentHost(hostname(), configDir);
  }

  list(devices: boolean): Agent[] {
    const all = new Map(
      [...BUILT_IN, ...installedAgents(this.host.paths)].map((agent) => [agentName(agent), agent]),
    );
    return [...all.values()]
      .filter((agent) => (agent.class === 'stonith') === devices)
      .sort((a, b) => agentName(a).localeCompare(agentName(b)));
  }

  /** The class and the provider may be left out if only one agent has the type. */
  resolve(name: string, device: boolean): Agent {
    if (device) return { class: 'stonith', type: name.replace(/^stonith:/, '') };
    const [standard = '', ...rest] = name.split(':');
    if (standard === 'ocf' && rest.length !== 2)
      throw new CommandRefused('an OCF agent is written ocf:PROVIDER:TYPE');
    if (standard === 'ocf') return { class: standard, provider: rest[0], type: rest[1] ?? '' };
    if (rest.length > 0) return { class: standard, type: rest.join(':') };
    const known = this.list(false);
    const alike = known.filter(({ type }) => type.toLowerCase() === name.toLowerCase());
    const builtIn = alike.filter((agent) => BUILT_IN.some((own) => agentName(own) === agentName(agent)));
    const [found, other] = builtIn.length > 0 ? builtIn : alike;
    if (!found)
      throw new CommandRefused(
        `no agent is called "${excerpt(name)}"${didYouMean(
          name,
          known.map(({ type }) => type),
        )}`,
      );
    if (other)
      throw new CommandRefused(
        `several agents are called ${name}; choose one of ${alike.map(agentName).join(', ')}`,
      );
    return found;
  }

  async describe(agent: Agent): Promise<AgentMetadata | undefined> {
    if (isAddressAgent(agent)) return ADDRESS_METADATA;
    return isDirectorAgent(agent) ? DIRECTOR_METADATA : readMetadata(agent, this.host);
  }

  /** Refuses an agent that is missing or has no metadata. Undefined if the user has forced the edit. */
  async require(agent: Agent): Promise<AgentMetadata | undefined> {
    const found = await this.describe(agent).catch(errorMessage);
    if (typeof found === 'object') return found;
    this.context.refuseUnlessForced(found ?? `the agent ${excerpt(agentName(agent))} is not installed`);
    return undefined;
  }
}

/** `values` are all the parameters, and `given` those that the command names. */
export function checkParameters(
  context: EditContext,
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
      context.refuseUnlessForced(errorMessage(error));
    }
  }
  for (const name of Object.keys(given).filter((one) => given[one] !== '' && !known.includes(one))) {
    context.refuseUnlessForced(
      `${agentName(agent)} has no parameter "${excerpt(name)}"${didYouMean(name, known)}`,
    );
  }
  if (device && given.action)
    context.refuseUnlessForced('action= has no effect; use pcmk_off_action or pcmk_reboot_action');
  if (device && given.method === 'cycle')
    context.warn('with method=cycle a device may report success before the power is off');
  // The cluster tells a fence agent what to do, and to which plug.
  const supplied = [...Object.keys(values), ...(device ? ['action', 'plug', 'port'] : [])];
  const missing = parameters.filter(
    ({ name, required, deprecated, obsoletes = name }) =>
      required && !deprecated && !supplied.includes(name) && !supplied.includes(obsoletes),
  );
  if (missing.length > 0 && !isAddressAgent(agent))
    context.refuseUnlessForced(`${agentName(agent)} needs ${missing.map(({ name }) => name).join(', ')}`);
}
