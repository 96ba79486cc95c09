import { sleep, type Clock } from '../../util/clock.js';
import type { AgentResult } from '../agents/agent.js';
import type { AgentCall } from '../public/placement.js';
import { OCF } from '../public/resource-state.js';
import {
  actionLimit,
  actionOptions,
  isListed,
  plugOf,
  type DeviceAction,
  type FenceDevice,
} from './devices.js';
import type { DeviceDriver } from './driver.js';
import type { DeviceUse, FenceJob, FenceOutcome } from './job.js';

const RETRY_AFTER_MS = 1000;
/** What `status` answers for a node that is switched off. */
const STATUS_OFF = 2;

type DeviceResult = Awaited<ReturnType<DeviceDriver['run']>>;
type RecordUse = (device: FenceDevice, result: DeviceResult) => void;

interface FenceAttempt {
  readonly target: string | undefined;
  readonly timeoutMs: number;
  /** Once it aborts, nothing further is begun. */
  readonly signal: AbortSignal | undefined;
}

/** Carries out fence jobs through the devices that this node can reach. */
export class Fencer {
  private readonly running = new Map<string, Set<Promise<unknown>>>();

  constructor(
    private readonly driver: DeviceDriver,
    private readonly clock: Clock,
  ) {}

  /** Tries the levels in order, until every device of one has confirmed. Never rejects. */
  async fence(job: FenceJob, signal?: AbortSignal, onUse?: (use: DeviceUse) => void): Promise<FenceOutcome> {
    const attempt = { target: job.target, timeoutMs: job.timeoutMs, signal };
    const problems: string[] = [];
    const record: RecordUse = ({ id }, result) => {
      // A job that is called off interrupts its device, which says nothing about the device.
      if (!signal?.aborted) onUse?.({ id, failure: result.code === 0 ? undefined : reasonOf(result) });
    };
    for (const level of job.levels) {
      const problem = await this.tryLevel(level, job, attempt, record);
      if (problem === undefined) return { fenced: true, detail: level.map(({ id }) => id).join(' and ') };
      problems.push(problem);
    }
    return { fenced: false, detail: problems.join('; ') || `no fence device is known for ${job.target}` };
  }

  /** Runs an operation of a fence device's resource. A device has no process, so a start only monitors it. */
  async operate(call: AgentCall, signal?: AbortSignal): Promise<AgentResult> {
    if (call.operation === 'stop') return { code: OCF.success };
    if (call.operation === 'monitor' && call.intervalMs === 0) return { code: OCF.notRunning };
    const device = { id: call.resource, agent: call.agent, parameters: call.parameters };
    const { listed, ...result } = await this.runAction(device, 'monitor', {
      ...call,
      target: undefined,
      signal,
    });
    return result.code === OCF.success || result.code === OCF.notInstalled
      ? result
      : { ...result, code: OCF.error };
  }

  private async tryLevel(
    level: readonly FenceDevice[],
    job: FenceJob,
    attempt: FenceAttempt,
    record: RecordUse,
  ): Promise<string | undefined> {
    for (const device of level) {
      const answer = await this.canFence(device, job.target, attempt);
      if (answer === true) continue;
      if (answer === false) return `${device.id} does not list ${job.target}`;
      record(device, answer);
      return `${device.id}: ${reasonOf(answer)}`;
    }
    // A node with two power supplies is down only while both are off.
    const action = level.length > 1 ? 'off' : job.method;
    for (const device of level) {
      const result = await this.runAction(device, await this.actionOrFallback(device, action), attempt);
      record(device, result);
      if (result.code !== 0) return `${device.id}: ${reasonOf(result)}`;
    }
    if (action !== job.method) {
      for (const device of level)
        record(device, await this.runAction(device, 'on', { ...attempt, signal: undefined }));
    }
    return undefined;
  }

  private async supportsAction(device: FenceDevice, action: DeviceAction): Promise<boolean> {
    if (device.parameters[`pcmk_${action}_action`] !== undefined) return true;
    // Every plug-in of cluster-glue lists and resets, though none says so.
    if (!device.agent.type.startsWith('fence_')) return action !== 'status';
    const metadata = await this.driver.describe(device);
    return metadata?.actions.some(({ name }) => name === action) ?? action === 'reboot';
  }

  private async actionOrFallback(device: FenceDevice, action: DeviceAction): Promise<DeviceAction> {
    return action === 'reboot' && !(await this.supportsAction(device, action)) ? 'off' : action;
  }

  /** Gives the result of the question that failed, if the device could not say. */
  private async canFence(
    device: FenceDevice,
    target: string,
    attempt: FenceAttempt,
  ): Promise<boolean | DeviceResult> {
    const known = isListed(device, target);
    if (known !== undefined) return known;
    const check = device.parameters.pcmk_host_check;
    if (check === 'dynamic-list' || (check === undefined && (await this.supportsAction(device, 'list')))) {
      const list = await this.runAction(device, 'list', { ...attempt, target: undefined });
      const names = (list.listed ?? '').toLowerCase().split(/[\s,;]+/);
      const isNamed = names.includes(plugOf(device, target).toLowerCase());
      if (list.code === 0) return isNamed;
      if (check !== undefined) return isNamed || list;
    }
    if (check === undefined && !(await this.supportsAction(device, 'status'))) return true;
    const status = await this.runAction(device, 'status', attempt);
    return [0, STATUS_OFF].includes(status.code) || status;
  }

  /** One action, tried again as `pcmk_ACTION_retries` allows and its timeout leaves room. */
  private async runAction(
    device: FenceDevice,
    action: DeviceAction,
    attempt: FenceAttempt,
  ): Promise<DeviceResult> {
    const { name, timeoutMs, attempts } = actionOptions(device, action, attempt.timeoutMs);
    const deadline = this.clock.now() + timeoutMs;
    for (let made = 1; ; made++) {
      const result = await this.withinActionLimit(device, () =>
        this.driver.run(device, {
          ...attempt,
          action: name,
          timeoutMs: Math.max(1, deadline - this.clock.now()),
        }),
      );
      const answered = result.code === 0 || (action === 'status' && result.code === STATUS_OFF);
      const giveUp = result.code === OCF.notInstalled || deadline - this.clock.now() <= 2 * RETRY_AFTER_MS;
      if (answered || giveUp || made >= attempts || attempt.signal?.aborted) return result;
      await sleep(this.clock, RETRY_AFTER_MS);
    }
  }

  private async withinActionLimit(
    device: FenceDevice,
    run: () => Promise<DeviceResult>,
  ): Promise<DeviceResult> {
    const running = this.running.get(device.id) ?? new Set();
    this.running.set(device.id, running);
    while (running.size >= actionLimit(device)) await Promise.race(running);
    const pending: Promise<DeviceResult> = run().finally(() => running.delete(pending));
    running.add(pending);
    return pending;
  }
}

function reasonOf({ code, reason }: DeviceResult): string {
  return reason ?? `exit status ${code}`;
}
