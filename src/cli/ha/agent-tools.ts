/** What resource agents call in place of Pacemaker's crm_attribute, crm_master, attrd_updater and crm_node. */
import type { Command } from 'commander';
import { parseTime } from '../../cluster/placement/values.js';
import type { Attributes, ClusterConfig } from '../../cluster/public/resources.js';
import type { NodeAttributes } from '../../control/manager/contract.js';
import type { RpcChannel } from '../../control/public/rpc.js';
import { newCommand, Option, parseAndRun } from '../arguments.js';
import { managerOn, openManagerChannel } from './connect-manager.js';

/** Pacemaker's exit status for an attribute that is not set. */
const NO_SUCH_OBJECT = 105;
const MOST_ATTEMPTS = 10;

type AttributeScope = 'status' | 'nodes' | 'crm_config';

interface AgentToolFlags {
  readonly name?: string;
  readonly node?: string;
  readonly update?: string;
  readonly updateBoth?: string;
  readonly delete?: boolean;
  readonly quiet?: boolean;
  readonly default?: string;
  readonly delay?: string;
  readonly lifetime?: 'reboot' | 'forever';
  readonly type?: AttributeScope;
  readonly promotion?: string | true;
  readonly resource?: string;
}

interface AttributeRequest extends Omit<AgentToolFlags, 'name'> {
  readonly name: string;
  readonly scope: AttributeScope;
  /** The answer to a query. */
  describe(node: string, value: string): string;
}

export function main(tool: string, args: string[]): Promise<number> {
  const command = newCommand(tool, "A stand-in for Pacemaker's tool, as far as resource agents use it.");
  if (tool === 'crm_node') command.requiredOption('-n, --name', "print this node's name");
  else if (tool === 'attrd_updater') addUpdaterFlags(command);
  else addAttributeFlags(command);
  // Agents pass an empty word where they have no option to give.
  const words = args.filter((word, index) => word !== '' || args[index - 1]?.startsWith('-'));
  return parseAndRun(command.allowExcessArguments(), words, async () => {
    const channel = await openManagerChannel({});
    try {
      if (tool !== 'crm_node') return await perform(requestOf(tool, command.opts<AgentToolFlags>()), channel);
      process.stdout.write(`${(await channel.call<NodeAttributes>('GetAttributes', {})).node}\n`);
      return 0;
    } finally {
      channel.close();
    }
  });
}

function addCommonFlags(command: Command): Command {
  return command
    .option('-n, --name <name>', 'the attribute')
    .option('-N, --node <node>', 'the default is this node')
    .option('-v, --update <value>', 'set it')
    .option('-D, --delete', 'delete it')
    .option('-q, --quiet', 'print only the value')
    .option('-s, --set-name <set>', 'has no effect')
    .addOption(
      new Option('-l, --lifetime <lifetime>', 'until the node leaves, or for ever').choices([
        'reboot',
        'forever',
      ]),
    );
}

function addAttributeFlags(command: Command): void {
  addCommonFlags(command)
    .option('-G, --query', 'print it, which is the default')
    .option('--get-value', 'the same as --query')
    .option('-d, --default <value>', 'what to print if it is not set')
    .option('-p, --promotion [resource]', "the resource's promotion score")
    .option('-r, --resource <resource>', 'for crm_master, if not $OCF_RESOURCE_INSTANCE')
    .addOption(
      new Option('-t, --type <section>', 'where it is kept').choices(['status', 'nodes', 'crm_config']),
    )
    .addOption(new Option('-Q', 'the same as --quiet').implies({ quiet: true }));
}

function addUpdaterFlags(command: Command): void {
  addCommonFlags(command)
    .option('-Q, --query', 'print it')
    .option('-U <value>', 'the same as --update')
    .option('-B, --update-both <value>', 'set it and its delay')
    .option('-d, --delay <time>', "how long a change waits for the other nodes' changes")
    .option('-p, --private', 'has no effect')
    .on('option:U', (value: string) => command.setOptionValue('update', value));
}

function requestOf(tool: string, flags: AgentToolFlags): AttributeRequest {
  const promoting = tool === 'crm_master' || flags.promotion !== undefined;
  const resource =
    flags.resource ??
    (typeof flags.promotion === 'string' ? flags.promotion : process.env.OCF_RESOURCE_INSTANCE);
  const name = promoting ? resource && `master-${resource}` : flags.name;
  if (!name)
    throw new Error(
      promoting ? 'name the resource, or set OCF_RESOURCE_INSTANCE' : 'name the attribute with -n',
    );
  if (tool === 'attrd_updater') {
    const update = flags.update ?? flags.updateBoth;
    return {
      ...flags,
      name,
      update,
      scope: 'status',
      describe: (node, value) => `name="${name}" host="${node}" value="${value}"`,
    };
  }
  const lifetime = flags.lifetime ?? (flags.promotion === undefined ? undefined : 'reboot');
  const ofNode = lifetime !== undefined || flags.node !== undefined || promoting;
  const scope = flags.type ?? (lifetime === 'reboot' ? 'status' : ofNode ? 'nodes' : 'crm_config');
  return {
    ...flags,
    name,
    scope,
    describe: (_, value) => (flags.quiet ? value : `scope=${scope}  name=${name} value=${value}`),
  };
}

async function perform(request: AttributeRequest, channel: RpcChannel): Promise<number> {
  const { name, scope, update: value, delay } = request;
  if (value === undefined && !request.delete) return query(request, channel);
  if (scope !== 'status') return store(request, channel);
  const dampenMs = delay === undefined ? -1 : parseTime(delay);
  if (dampenMs === undefined) throw new Error('the delay must be a time, such as 5s');
  await channel.call('SetAttribute', {
    node: request.node?.toLowerCase(),
    name,
    value,
    remove: request.delete,
    dampenMs,
  });
  return 0;
}

async function query(request: AttributeRequest, channel: RpcChannel): Promise<number> {
  const { node, values } = await valuesOf(request, channel);
  const value = Object.hasOwn(values, request.name) ? values[request.name] : request.default;
  if (value === undefined) {
    if (!request.quiet) process.stderr.write(`${request.name} is not set\n`);
    return NO_SUCH_OBJECT;
  }
  process.stdout.write(`${request.describe(node, value)}\n`);
  return 0;
}

async function valuesOf(
  { scope, node: given }: AttributeRequest,
  channel: RpcChannel,
): Promise<NodeAttributes> {
  if (scope === 'status')
    return channel.call<NodeAttributes>('GetAttributes', { node: given?.toLowerCase() });
  const { config, node: here } = await managerOn(channel).snapshot();
  const node = given?.toLowerCase() ?? here;
  const values =
    scope === 'nodes' ? config.nodes.find(({ name }) => name === node)?.attributes : config.properties.values;
  return { node, values: values ?? {} };
}

/** Permanent attributes and cluster properties are stored in the configuration. */
async function store(
  { name, scope, update, node: given }: AttributeRequest,
  channel: RpcChannel,
): Promise<number> {
  const manager = managerOn(channel);
  const edited = ({ [name]: _, ...others }: Attributes): Attributes =>
    update === undefined ? others : { ...others, [name]: update };
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    const { config, version, node: here } = await manager.snapshot();
    const node = config.nodes.find((each) => each.name === (given?.toLowerCase() ?? here));
    if (!node) throw new Error(`there is no node ${given}`);
    if ((scope === 'nodes' ? node.attributes : config.properties.values)[name] === update) return 0;
    const change: Partial<ClusterConfig> =
      scope === 'nodes'
        ? {
            nodes: config.nodes.map((each) =>
              each === node ? { ...node, attributes: edited(node.attributes) } : each,
            ),
          }
        : { properties: { ...config.properties, values: edited(config.properties.values) } };
    if (await manager.replaceConfig({ ...config, ...change }, version)) return 0;
  }
  throw new Error('the configuration keeps changing; try again');
}
