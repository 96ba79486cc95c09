import { systemClock } from '../../linux/clock.js';
import { runToEnd, type ProgramOptions, type ProgramResult } from '../../linux/program.js';
import type { Clock } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import { excerpt } from '../../util/text.js';
import { OCF } from '../public/resource-state.js';
import { agentName, isSecretParameter, type Agent, type Attributes } from '../public/resources.js';
import type { AgentResult } from './agent.js';
import { agentPaths, type AgentPaths } from './locate.js';
import { UnitOrder } from './unit-order.js';

/** What it takes to run agents on this machine. */
export interface AgentHost {
  readonly clock: Clock;
  readonly node: string;
  readonly paths: AgentPaths;
  /** What every agent inherits. */
  readonly env: NodeJS.ProcessEnv;
  readonly unitOrder?: UnitOrder | undefined;
}

/** Of the daemon's own environment, which may hold secrets and systemd's sockets, agents get only these. */
const INHERITED = /^(HOME|LANG|LC_\w+|TZ|TMPDIR|HA_\w+|OCF_ROOT|OCF_TRACE_\w+)$/;

export function localAgentHost(node: string, configDir?: string, env = process.env): AgentHost {
  const paths = agentPaths(env, configDir);
  const inherited = Object.fromEntries(Object.entries(env).filter(([name]) => INHERITED.test(name)));
  const ofAgents = { ...inherited, PATH: paths.programs.join(':') };
  return { clock: systemClock, node, paths, env: ofAgents, unitOrder: UnitOrder.of(env) };
}

export const EXIT_REASON_PREFIX = 'ocf-exit-reason:';
const KEPT_OUTPUT_CHARACTERS = 8192;
/** Debian's fence agents print this after the cause. */
const USAGE_HINT = /Please use '-h' for usage/;
const LONGEST_REASON = 200;

export function runOnHost(
  host: AgentHost,
  program: string,
  args: readonly string[],
  options: Omit<ProgramOptions, 'clock'>,
): Promise<ProgramResult> {
  return runToEnd(program, args, { ...options, clock: host.clock, env: { ...host.env, ...options.env } });
}

export function notInstalled(agent: Agent): AgentResult {
  return { code: OCF.notInstalled, reason: `${agentName(agent)} is not installed` };
}

/** Agents quote their parameters in error messages, passwords included. */
export function withoutSecrets(text: string, secrets: readonly string[]): string {
  return secrets
    .filter((secret) => secret !== '')
    .toSorted((a, b) => b.length - a.length)
    .reduce((clean, secret) => clean.replaceAll(secret, '***'), text);
}

export function secretsOf(parameters: Attributes): string[] {
  return Object.entries(parameters).flatMap(([name, value]) => (isSecretParameter(name) ? [value] : []));
}

/** The result of a run of an agent. `codeOf` turns its exit status into OCF's. */
export function resultOf(
  { status, failure, stdout, stderr }: ProgramResult,
  timeoutMs: number,
  secrets: readonly string[],
  codeOf: (status: number) => number = (same) => same,
): AgentResult {
  const output = withoutSecrets(stdout + stderr, secrets).slice(-KEPT_OUTPUT_CHARACTERS);
  if (status !== undefined) {
    const code = codeOf(status);
    const reason = code === OCF.success ? undefined : exitReason(output);
    return { code, output, ...(reason !== undefined && { reason }) };
  }
  if (failure === 'timeout') {
    return {
      code: OCF.error,
      timedOut: true,
      reason: `timed out after ${formatDuration(timeoutMs)}`,
      output,
    };
  }
  const code = { ENOENT: OCF.notInstalled, EACCES: OCF.noPermission }[failure ?? ''] ?? OCF.error;
  return { code, reason: `the agent did not run to its end: ${failure}`, output };
}

function exitReason(output: string): string | undefined {
  const lines = output.split('\n').filter((line) => line.trim() !== '' && !USAGE_HINT.test(line));
  const stated = lines.findLast((line) => line.startsWith(EXIT_REASON_PREFIX));
  const line = stated?.slice(EXIT_REASON_PREFIX.length) ?? lines.at(-1);
  return line === undefined ? undefined : excerpt(line.trim(), LONGEST_REASON);
}
