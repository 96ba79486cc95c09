import type { AgentResult } from '../agents/agent.js';
import { parseTime } from '../placement/values.js';
import type { AgentCall } from '../public/placement.js';
import type { StepContext } from './step-context.js';

interface RecurringMonitor {
  /** Of its timer and of its runs. */
  readonly id: number;
  call: AgentCall;
  run: { readonly call: AgentCall; readonly begunAt: number } | undefined;
  lastCode: number | undefined;
}

export interface MonitorRun {
  readonly call: AgentCall;
  readonly tookMs: number;
  /** The run before had the same exit code. */
  readonly repeated: boolean;
}

/** Owns the recurring monitors of this node's resources. Each waits for its interval after the end of a run. */
export class RecurringMonitors {
  private readonly monitors = new Map<number, RecurringMonitor>();

  constructor(private readonly context: StepContext) {}

  /** Runs these monitors and no others. One that exists already keeps its timing. */
  replace(calls: readonly AgentCall[]): void {
    const added = new Map(calls.map((call) => [keyOf(call), call]));
    for (const monitor of this.monitors.values()) {
      const call = added.get(keyOf(monitor.call));
      added.delete(keyOf(monitor.call));
      if (call) monitor.call = call;
      else this.stop(monitor);
    }
    for (const call of added.values()) {
      const id = this.context.nextId();
      this.monitors.set(id, { id, call, run: undefined, lastCode: undefined });
      this.context.emit({ kind: 'start-timer', id, delayMs: parseTime(call.meta['start-delay']) ?? 0 });
    }
  }

  stopFor(resource: string): void {
    for (const monitor of this.monitors.values()) if (monitor.call.resource === resource) this.stop(monitor);
  }

  timerFired(id: number): void {
    const monitor = this.monitors.get(id);
    if (!monitor) return;
    monitor.run = { call: monitor.call, begunAt: this.context.now };
    this.context.emit({ kind: 'run-agent', id, call: monitor.call });
  }

  /** Schedules the next run. Undefined if the monitor has been stopped meanwhile. */
  finishRun(id: number, { code }: AgentResult): MonitorRun | undefined {
    const monitor = this.monitors.get(id);
    if (!monitor?.run) return undefined;
    const { call, begunAt } = monitor.run;
    const repeated = code === monitor.lastCode;
    monitor.run = undefined;
    monitor.lastCode = code;
    this.context.emit({ kind: 'start-timer', id, delayMs: call.intervalMs });
    return { call, tookMs: this.context.now - begunAt, repeated };
  }

  private stop({ id, call, run }: RecurringMonitor): void {
    this.monitors.delete(id);
    this.context.emit(
      run ? { kind: 'interrupt-agent', resource: call.resource } : { kind: 'cancel-timer', id },
    );
  }
}

function keyOf({ resource, intervalMs }: AgentCall): string {
  return `${resource} ${intervalMs}`;
}
