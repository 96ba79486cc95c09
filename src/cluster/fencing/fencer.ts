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
import type { FenceJob, FenceOutcome } from './job.js';

const RETRY_AFTER_MS = 1000;
/** What `status` answers for a node that is switched off. */
const STATUS_OFF = 2;

type DeviceResult = Awaited<ReturnType<DeviceDriver['run']>>;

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
  async fence(job: FenceJob, signal?: AbortSignal): Promise<FenceOutcome> {
    const attempt = { target: job.target, timeoutMs: job.timeoutMs, signal };
    const problems: string[] = [];
    for (const level of job.levels) {
      const problem = await this.tryLevel(level, job, attempt);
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
  ): Promise<string | undefined> {
    for (const device of level) {
      if (!(await this.canFence(device, job.target, attempt)))
        return `${device.id} does not list ${job.target}`;
    }
    // A node with two power supplies is down only while both are off.
    const action = level.length > 1 ? 'off' : job.method;
    for (const device of level) {
      const { code, reason } = await this.runAction(
        device,
        await this.actionOrFallback(device, action),
        attempt,
      );
      if (code !== 0) return `${device.id}: ${reason ?? `exit status ${code}`}`;
    }
    if (action !== job.method) {
      for (const device of level) await this.runAction(device, 'on', { ...attempt, signal: undefined });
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

  private async canFence(device: FenceDevice, target: string, attempt: FenceAttempt): Promise<boolean> {
    const known = isListed(device, target);
    if (known !== undefined) return known;
    const check = device.parameters.pcmk_host_check;
    if (check === 'dynamic-list' || (check === undefined && (await this.supportsAction(device, 'list')))) {
      const { code, listed = '' } = await this.runAction(device, 'list', { ...attempt, target: undefined });
      const names = listed.toLowerCase().split(/[\s,;]+/);
      if (code === 0 || check !== undefined) return names.includes(plugOf(device, target).toLowerCase());
    }
    if (check === undefined && !(await this.supportsAction(device, 'status'))) return true;
    return [0, STATUS_OFF].includes((await this.runAction(device, 'status', attempt)).code);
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
