/** The pcmk_* options of a fence device. */
import { parseDuration } from '../../util/duration.js';
import type { Agent, Attributes } from '../public/resources.js';

export interface FenceDevice {
  readonly id: string;
  readonly agent: Agent;
  /** They include passwords. */
  readonly parameters: Attributes;
}

/** What a `stonith_host` line gives after the type, and the file of a `stonith` line. */
export const PLUGIN_LINE = 'secret_parameters';
export const PLUGIN_FILE = 'parameter_file';

export type FenceMethod = 'reboot' | 'off';
export type DeviceAction = FenceMethod | 'on' | 'list' | 'status' | 'monitor';

/** `a:1;b:2,3` or `a=1 b=2`. A backslash keeps the next character in the value. */
function parseNodeMap(text: string): Map<string, string> {
  const pairs = (text.match(/(?:\\.|[^\s;\\])+/g) ?? []).map((entry) => /^([^:=]+)[:=](.*)$/.exec(entry));
  return new Map(
    pairs.flatMap((pair) =>
      pair?.[1] ? [[pair[1].toLowerCase(), (pair[2] ?? '').replace(/\\(.)/g, '$1')]] : [],
    ),
  );
}

/** What the device calls a node. */
export function plugOf({ parameters }: FenceDevice, node: string): string {
  return parseNodeMap(parameters.pcmk_host_map ?? '').get(node.toLowerCase()) ?? node;
}

/** Whether the device can fence a node, or undefined if only the device can tell. */
export function isListed({ parameters }: FenceDevice, node: string): boolean | undefined {
  const { pcmk_host_check: check, pcmk_host_list: list, pcmk_host_map: map } = parameters;
  if (check === 'none') return true;
  if (check === undefined ? list === undefined && map === undefined : check !== 'static-list')
    return undefined;
  const name = node.toLowerCase();
  return (
    (list ?? '')
      .toLowerCase()
      .split(/[\s,;]+/)
      .includes(name) || parseNodeMap(map ?? '').has(name)
  );
}

/** How long to wait before the device fences a node, or undefined if it asks for nothing. `random` is below 1. */
export function deviceDelayMs({ parameters }: FenceDevice, node: string, random: number): number | undefined {
  const { pcmk_delay_base: base, pcmk_delay_max: most } = parameters;
  // With `delay`, the agent itself waits.
  if (base === undefined && most === undefined) return parameters.delay === undefined ? undefined : 0;
  const forNode = base?.includes(':') ? parseNodeMap(base).get(node.toLowerCase()) : base;
  const baseMs = parseDuration(forNode ?? '0') ?? 0;
  const mostMs = parseDuration(most ?? '0') || baseMs;
  return mostMs <= baseMs ? mostMs : baseMs + random * (mostMs - baseMs);
}

export interface ActionOptions {
  /** What the agent is asked for. */
  readonly name: string;
  readonly timeoutMs: number;
  readonly attempts: number;
}

export function actionOptions(
  { parameters }: FenceDevice,
  action: DeviceAction,
  timeoutMs: number,
): ActionOptions {
  const option = (suffix: string): string | undefined => parameters[`pcmk_${action}_${suffix}`];
  return {
    name: option('action') ?? action,
    timeoutMs: parseDuration(option('timeout') ?? '') || timeoutMs,
    attempts: Math.max(1, Number.parseInt(option('retries') ?? '2', 10) || 1),
  };
}

/** How many actions the device takes at once. */
export function actionLimit({ parameters }: FenceDevice): number {
  const limit = Number.parseInt(parameters.pcmk_action_limit ?? '1', 10) || 1;
  return limit < 0 ? Infinity : limit;
}

/** The parameters that are the agent's own. */
export function agentParameters({ parameters }: FenceDevice): Attributes {
  return Object.fromEntries(
    Object.entries(parameters).filter(([name]) => !/^(pcmk_|action$|provides$)/.test(name)),
  );
}
