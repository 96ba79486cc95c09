/** The calling conventions of fence agents and of cluster-glue's plug-ins. No password is on a command line. */
import type { AgentMetadata, AgentResult } from '../agents/agent.js';
import { notInstalled, resultOf, runOnHost, secretsOf, type AgentHost } from '../agents/host.js';
import { isFenceProgram, locateAgent } from '../agents/locate.js';
import { readMetadata } from '../agents/metadata.js';
import { OCF } from '../public/resource-state.js';
import { agentParameters, plugOf, PLUGIN_FILE, PLUGIN_LINE, type FenceDevice } from './devices.js';

export interface DeviceRequest {
  /** The agent's name for it. */
  readonly action: string;
  readonly target: string | undefined;
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
}

export interface DeviceDriver {
  describe(device: FenceDevice): Promise<AgentMetadata | undefined>;
  /** `code` is the agent's exit status, and `listed` what it printed for `list`. */
  run(device: FenceDevice, request: DeviceRequest): Promise<AgentResult & { readonly listed?: string }>;
}

const PLUGIN_FLAGS: Readonly<Record<string, readonly string[]>> = {
  reboot: ['-T', 'reset'],
  off: ['-T', 'off'],
  on: ['-T', 'on'],
  list: ['-l'],
};

export class ProgramDriver implements DeviceDriver {
  private readonly described = new Map<string, AgentMetadata>();

  constructor(private readonly host: AgentHost) {}

  async describe({ agent }: FenceDevice): Promise<AgentMetadata | undefined> {
    const metadata =
      this.described.get(agent.type) ?? (await readMetadata(agent, this.host).catch(() => undefined));
    if (metadata) this.described.set(agent.type, metadata);
    return metadata;
  }

  async run(device: FenceDevice, request: DeviceRequest): ReturnType<DeviceDriver['run']> {
    const program = locateAgent(device.agent, this.host.paths);
    if (program === undefined) return notInstalled(device.agent);
    if (!isFenceProgram(device.agent.type)) return this.runPlugin(program, device, request);
    const { action, target, timeoutMs, signal } = request;
    const lines = Object.entries({
      ...agentParameters(device),
      ...(await this.targetParameters(device, target)),
      action,
    });
    if (lines.some((line) => /[\r\n]/.test(line.join('')))) {
      return { code: OCF.error, reason: 'a parameter holds a line break' };
    }
    const input = lines.map(([name, value]) => `${name}=${value}\n`).join('');
    const ended = await runOnHost(this.host, program, [], { input, timeoutMs, signal });
    return { ...resultOf(ended, timeoutMs, secretsOf(device.parameters)), listed: ended.stdout };
  }

  /** The parameters that tell an agent which node is meant. A plug that the device fixes is left alone. */
  private async targetParameters(
    device: FenceDevice,
    target: string | undefined,
  ): Promise<Record<string, string>> {
    const metadata = await this.describe(device);
    if (target === undefined) return {};
    const offered = ['plug', 'port'].filter((name) =>
      metadata?.parameters.some((known) => known.name === name),
    );
    const argument = device.parameters.pcmk_host_argument ?? offered[0] ?? (metadata ? 'none' : 'port');
    const spellings = offered.includes(argument) ? offered : [argument];
    const fixed = spellings.some((name) => (device.parameters[name] ?? 'dynamic') !== 'dynamic');
    return { nodename: target, ...(argument !== 'none' && !fixed && { [argument]: plugOf(device, target) }) };
  }

  private async runPlugin(
    program: string,
    device: FenceDevice,
    { action, target, timeoutMs, signal }: DeviceRequest,
  ): ReturnType<DeviceDriver['run']> {
    const { [PLUGIN_LINE]: line, [PLUGIN_FILE]: file, ...named } = agentParameters(device);
    const source = line !== undefined ? ['-F', '/dev/stdin'] : file !== undefined ? ['-F', file] : ['-E'];
    const flags = PLUGIN_FLAGS[action] ?? ['-S'];
    const node = flags[0] === '-T' && target !== undefined ? ['--', plugOf(device, target)] : [];
    // Node gives a child a socket for its input, which /dev/stdin cannot open. cat turns it into a pipe.
    const args = ['-c', 'cat | "$0" "$@"', program, '-t', device.agent.type, ...source, ...flags, ...node];
    const ended = await runOnHost(this.host, '/bin/sh', args, {
      timeoutMs,
      signal,
      env: named,
      input: `${line ?? ''}\n`,
    });
    // Nothing says which word of the line is the password.
    const secrets = [...secretsOf(named), ...(line?.split(/\s+/) ?? [])];
    return { ...resultOf(ended, timeoutMs, secrets), listed: ended.stdout };
  }
}
