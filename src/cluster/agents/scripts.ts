/** The calling conventions of OCF agents, init scripts, systemd units and haresources scripts. */
import type { ProgramResult } from '../../linux/program.js';
import type { AgentCall } from '../public/placement.js';
import { OCF } from '../public/resource-state.js';
import type { Agent, Attributes } from '../public/resources.js';
import type { AgentResult } from './agent.js';
import { EXIT_REASON_PREFIX, notInstalled, resultOf, runOnHost, secretsOf, type AgentHost } from './host.js';
import { concreteAgent, locateAgent } from './locate.js';

// Agents compare this to choose between old and new names, such as Master and Promoted. It is Pacemaker 2.1.5's.
const FEATURE_SET = '3.16.2';

interface Script {
  run(args: readonly string[], env?: Attributes): Promise<ProgramResult>;
  result(ended: ProgramResult, codeOf?: (status: number) => number): AgentResult;
}

type Convention = (script: Script, call: AgentCall, host: AgentHost) => Promise<AgentResult>;

const CONVENTIONS: Readonly<Record<string, Convention>> = {
  ocf: runOcf,
  lsb: runInitScript,
  systemd: runUnit,
  heartbeat: runResourceScript,
};

export async function runScript(
  call: AgentCall,
  host: AgentHost,
  signal?: AbortSignal,
): Promise<AgentResult> {
  const agent = concreteAgent(call.agent, host.paths);
  const program = locateAgent(agent, host.paths);
  const convention = CONVENTIONS[agent.class];
  if (program === undefined || !convention) return notInstalled(call.agent);
  if (agent.class !== 'ocf' && !['start', 'stop', 'monitor'].includes(call.operation)) {
    return { code: OCF.unimplemented, reason: `${agent.class} agents cannot ${call.operation}` };
  }
  const deadline = host.clock.now() + call.timeoutMs;
  const script: Script = {
    run: (args, env) =>
      runOnHost(host, program, args, { env, signal, timeoutMs: deadline - host.clock.now() }),
    result: (ended, codeOf) => resultOf(ended, call.timeoutMs, secretsOf(call.parameters), codeOf),
  };
  return convention(script, call, host);
}

export function ocfBasics({ provider = '', type }: Agent, host: AgentHost): Attributes {
  return {
    OCF_ROOT: host.paths.ocfRoot,
    OCF_RA_VERSION_MAJOR: '1',
    OCF_RA_VERSION_MINOR: '1',
    OCF_RESOURCE_PROVIDER: provider,
    OCF_RESOURCE_TYPE: type,
    OCF_EXIT_REASON_PREFIX: EXIT_REASON_PREFIX,
    OCF_RESKEY_crm_feature_set: FEATURE_SET,
  };
}

async function runOcf(script: Script, call: AgentCall, host: AgentHost): Promise<AgentResult> {
  const { operation, intervalMs, timeoutMs, parameters } = call;
  const meta = {
    on_node: host.node,
    ...call.meta,
    name: operation,
    interval: intervalMs,
    timeout: timeoutMs,
  };
  const env: Record<string, string> = {
    ...ocfBasics(call.agent, host),
    OCF_RESOURCE_INSTANCE: call.resource,
  };
  for (const [name, value] of Object.entries(meta)) {
    env[`OCF_RESKEY_CRM_meta_${name.replaceAll('-', '_')}`] = String(value);
  }
  for (const [name, value] of Object.entries(parameters)) env[`OCF_RESKEY_${name}`] = value;
  if (parameters.OCF_CHECK_LEVEL !== undefined) env.OCF_CHECK_LEVEL = parameters.OCF_CHECK_LEVEL;
  return script.result(await script.run([operation], env));
}

/** What `status` of an init script means. 1 and 2 are a dead program with a pid or lock file left over. */
const LSB_STATUS: Readonly<Record<number, number>> = {
  0: OCF.success,
  1: OCF.notRunning,
  2: OCF.notRunning,
  3: OCF.notRunning,
  150: OCF.notInstalled,
  151: OCF.noPermission,
};

async function runInitScript(script: Script, { operation }: AgentCall): Promise<AgentResult> {
  if (operation === 'monitor') {
    return script.result(await script.run(['status']), (status) => LSB_STATUS[status] ?? OCF.error);
  }
  return script.result(await script.run([operation]), (status) =>
    status <= OCF.notRunning ? status : OCF.error,
  );
}

async function runUnit(
  script: Script,
  { operation, agent }: AgentCall,
  host: AgentHost,
): Promise<AgentResult> {
  const shown = await script.run(['show', '--property=LoadState,ActiveState', '--', agent.type]);
  if (shown.status !== 0) return script.result(shown, () => OCF.error);
  const state = /^ActiveState=(.*)/m.exec(shown.stdout)?.[1] ?? 'unknown';
  const stopped = state === 'inactive' || state === 'failed';
  if (stopped && /^LoadState=(not-found|masked)/m.test(shown.stdout)) {
    return operation === 'stop' ? { code: OCF.success } : notInstalled(agent);
  }
  // The order is removed before a stop, which would otherwise wait for the end of a daemon that waits for the stop.
  const staysActive = operation === 'start' || (operation === 'monitor' && !stopped);
  // A full /run must not fail the resource.
  if (await host.unitOrder?.set(agent.type, staysActive).catch(() => false))
    await script.run(['daemon-reload']);
  if (operation === 'monitor') {
    return stopped ? { code: OCF.notRunning, reason: `the unit is ${state}` } : { code: OCF.success };
  }
  const ended = await script.run([operation, '--', agent.type]);
  return script.result(ended, (status) => (status === 0 ? OCF.success : OCF.error));
}

/** As Heartbeat does, this judges `status` by what it prints, and does not start what already runs. */
async function runResourceScript(script: Script, { operation, parameters }: AgentCall): Promise<AgentResult> {
  const args = scriptArguments(parameters);
  const monitor = async (): Promise<AgentResult> => {
    const ended = await script.run([...args, 'status']);
    const said = ended.stdout + ended.stderr;
    const running = !/not running/i.test(said) && /[Rr]unning|OK/.test(said);
    return script.result(ended, () => (running ? OCF.success : OCF.notRunning));
  };
  if (operation === 'monitor') return monitor();
  if (operation === 'start' && (await monitor()).code === OCF.success) return { code: OCF.success };
  const ended = await script.run([...args, operation]);
  const result = script.result(ended, (status) => (status === 0 ? OCF.success : OCF.error));
  if (operation === 'start' || result.code === OCF.success || ended.status === undefined) return result;
  // Many scripts fail to stop what is not running.
  return (await monitor()).code === OCF.notRunning ? { code: OCF.success } : result;
}

/** The parameters `1`, `2` and so on. */
function scriptArguments(parameters: Attributes): string[] {
  const args: string[] = [];
  for (let next = parameters[1]; next !== undefined; next = parameters[args.length + 1]) args.push(next);
  return args;
}
