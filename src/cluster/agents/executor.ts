import { errorMessage } from '../../util/text.js';
import type { AgentCall } from '../public/placement.js';
import { OCF } from '../public/resource-state.js';
import type { AgentResult, BuiltInAgent } from './agent.js';

/** Monitors and probes beyond this many wait their turn. Starts and stops never do. */
const MOST_MONITORS_AT_ONCE = 16;

export type RunExternal = (call: AgentCall, signal: AbortSignal) => Promise<AgentResult>;

interface QueuedOperation {
  readonly ended: Promise<unknown>;
  readonly controller: AbortController;
}

/** Runs operations: those of different resources in parallel, and those of one resource in order. */
export class Executor {
  private readonly queues = new Map<string, Set<QueuedOperation>>();
  private readonly waiting: (() => void)[] = [];
  private monitors = 0;

  constructor(
    private readonly builtIns: readonly BuiltInAgent[],
    private readonly runExternal: RunExternal,
  ) {}

  builtInFor(call: Pick<AgentCall, 'agent'>): BuiltInAgent | undefined {
    return this.builtIns.find((agent) => agent.handles(call));
  }

  /** Never rejects. */
  run(call: AgentCall): Promise<AgentResult> {
    const queue = this.queues.get(call.resource) ?? new Set();
    const controller = new AbortController();
    const perform = (): Promise<AgentResult> => this.perform(call, controller.signal);
    const ended =
      queue.size === 0 ? perform() : Promise.all([...queue].map((queued) => queued.ended)).then(perform);
    const queued = { ended, controller };
    this.queues.set(call.resource, queue.add(queued));
    return ended.finally(() => {
      queue.delete(queued);
      if (queue.size === 0) this.queues.delete(call.resource);
    });
  }

  /** Kills what runs or waits for this resource. Those operations end as failures. */
  interrupt(resource: string): void {
    for (const { controller } of this.queues.get(resource) ?? []) controller.abort();
  }

  private async perform(call: AgentCall, signal: AbortSignal): Promise<AgentResult> {
    try {
      const builtIn = this.builtInFor(call);
      if (builtIn) return await builtIn.run(call);
      const run = (): Promise<AgentResult> => this.runExternal(call, signal);
      return await (call.operation === 'monitor' ? this.withMonitorSlot(run) : run());
    } catch (error) {
      return { code: OCF.error, reason: errorMessage(error) };
    }
  }

  private async withMonitorSlot(run: () => Promise<AgentResult>): Promise<AgentResult> {
    if (this.monitors < MOST_MONITORS_AT_ONCE) this.monitors++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await run();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.monitors--;
    }
  }
}
