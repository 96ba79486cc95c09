import { startPulse, type Pulse } from '../linux/liveness.js';
import { RestartingThread } from '../linux/restarting-thread.js';
import { Refusal } from '../model/status.js';
import { sleep, type Clock } from '../util/clock.js';
import { didYouMean } from '../util/diagnostic.js';
import type { Log } from '../util/log.js';
import { excerpt } from '../util/text.js';
import type { Leftovers } from './network/network.js';
import type { InstanceStatus, VrrpAccess, VrrpStatus, VrrpTransition } from './public/status.js';
import type { VrrpCommand, VrrpReport } from './thread-protocol.js';

const STOP_TIMEOUT_MS = 20_000;
const LOOK_EVERY_MS = 20;
/** A small young generation keeps garbage collection pauses short. */
const YOUNG_HEAP_MB = 3;

export interface VrrpListener {
  transition(transition: VrrpTransition): void;
  statusChanged(status: VrrpStatus): void;
}

/** The thread of VRRP, as the main thread sees it. */
export class VrrpThreadHandle implements VrrpAccess {
  status: VrrpStatus = { instances: [], malformedPackets: 0 };
  private readonly thread: RestartingThread<VrrpCommand, VrrpReport>;
  private readonly pulse: Pulse;
  /** Those who wait for an answer, oldest first. */
  private readonly asking: (() => void)[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly listener: VrrpListener,
  ) {
    this.pulse = startPulse(clock);
    this.thread = new RestartingThread({
      name: 'VRRP',
      consequence: 'no adverts are sent',
      script: new URL('worker.js', import.meta.url),
      clock,
      log,
      options: () => ({
        workerData: this.pulse.shared,
        execArgv: [],
        resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MB },
      }),
      onReport: (report) => this.onReport(report),
      onExit: () => this.exited(),
    });
  }

  set(command: Extract<VrrpCommand, { kind: 'restraint' | 'readings' | 'configure' }>): void {
    this.thread.set(command);
  }

  freshStatus(): Promise<VrrpStatus> {
    return this.ask({ kind: 'flush' });
  }

  async handOver(names: readonly string[], by: string): Promise<void> {
    const chosen = this.choose(names, await this.freshStatus());
    const masters = new Set(chosen.filter(isMaster).map(({ name }) => name));
    this.log.info(`${by} hands over ${names.join(', ') || 'every instance'}`);
    await this.ask({ kind: 'hand-over', names, by });
    const stillMaster = (): InstanceStatus[] =>
      this.status.instances.filter((each) => isMaster(each) && masters.has(each.name));
    while (stillMaster().some(({ handedOverBy }) => handedOverBy !== undefined))
      await sleep(this.clock, LOOK_EVERY_MS);
    const kept = stillMaster().map(({ name }) => name);
    if (kept.length === 0) return;
    const message = `no other node took over ${kept.join(', ')}, so this one stays master; see that a backup runs, and has no fault`;
    this.log.warn(message);
    throw new Refusal('unavailable', message);
  }

  async resume(names: readonly string[], by: string): Promise<void> {
    this.choose(names, await this.freshStatus());
    this.log.info(`${by} lets ${names.join(', ') || 'every instance'} preempt again`);
    await this.ask({ kind: 'resume', names });
  }

  async stop(leftovers: Leftovers): Promise<void> {
    await this.thread.stop({ kind: 'stop', leftovers }, STOP_TIMEOUT_MS);
    this.pulse.stop();
  }

  /** The named instances, with the others of their groups. */
  private choose(names: readonly string[], { instances }: VrrpStatus): readonly InstanceStatus[] {
    const known = instances.flatMap(({ name, group }) => (group === undefined ? name : [name, group]));
    const unknown = names.find((name) => !known.includes(name));
    if (unknown !== undefined)
      throw new Refusal(
        'invalid',
        `there is no instance or sync group "${excerpt(unknown)}"${didYouMean(unknown, known)}`,
      );
    const isNamed = ({ name, group = name }: InstanceStatus): boolean =>
      names.includes(name) || names.includes(group);
    const groups = new Set(instances.filter(isNamed).flatMap(({ group }) => group ?? []));
    return instances.filter((each) => names.length === 0 || isNamed(each) || groups.has(each.group ?? ''));
  }

  private async ask(command: VrrpCommand): Promise<VrrpStatus> {
    if (this.thread.post(command)) await new Promise<void>((resolve) => this.asking.push(resolve));
    return this.status;
  }

  private onReport(report: VrrpReport): void {
    if (report.kind === 'log') return this.log[report.level](report.message);
    if (report.kind === 'transition') return this.listener.transition(report.transition);
    this.listener.statusChanged((this.status = report.status));
    if (report.isAnswer) this.asking.shift()?.();
  }

  private exited(): void {
    const stopped = { state: 'stop', reason: 'its thread has ended', master: undefined } as const;
    this.status = {
      ...this.status,
      instances: this.status.instances.map((each) => ({ ...each, ...stopped })),
    };
    for (const resolve of this.asking.splice(0)) resolve();
  }
}

function isMaster({ state }: InstanceStatus): boolean {
  return state === 'master';
}
