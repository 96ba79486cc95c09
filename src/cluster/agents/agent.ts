import type { AgentCall } from '../public/placement.js';
import type { Attributes } from '../public/resources.js';

export interface AgentResult {
  /** OCF's exit code, whatever the class of the agent. A timeout is 1 and a missing agent is 5. */
  readonly code: number;
  readonly timedOut?: boolean;
  /** Why it failed, in one line. */
  readonly reason?: string;
  /** The end of what it printed. */
  readonly output?: string;
}

export interface ParameterMetadata {
  readonly name: string;
  readonly summary: string;
  readonly description: string;
  readonly required: boolean;
  readonly default?: string;
  readonly deprecated?: boolean;
  /** The deprecated parameter that this one replaces. */
  readonly obsoletes?: string;
}

export interface AgentMetadata {
  readonly summary: string;
  readonly description: string;
  readonly parameters: readonly ParameterMetadata[];
  /** Each has a `name`, and perhaps `timeout`, `interval`, `role`, `depth` and `start-delay`. */
  readonly actions: readonly Attributes[];
}

/** What a built-in agent may report between operations, about a resource as `AgentCall.resource` names it. */
export interface AgentEvent {
  readonly resource: string;
  /** `failed` is acted on as a failed monitor. `usable` says that the cause has gone, and clears the failures. */
  readonly kind: 'failed' | 'usable';
  readonly reason: string;
}

/** An agent that runs inside the daemon. Its resources stop at once, and end with the daemon unless they are unmanaged. */
export interface BuiltInAgent {
  readonly metadata: AgentMetadata;
  /** Whether it takes the place of the script that the call names. */
  handles(call: Pick<AgentCall, 'agent'>): boolean;
  /** `start`, `stop` or `monitor`. It is never called twice at once for one resource. */
  run(call: AgentCall): Promise<AgentResult> | AgentResult;
  /** Called once, before the first operation. */
  watch?(onEvent: (event: AgentEvent) => void): void;
  /** Another node may have claimed what runs here: tell the neighbours again. */
  announce?(): void;
  /** While a resource is unmanaged, it is not repaired, and it outlasts the daemon. The next daemon's probe finds it. */
  setUnmanaged(resource: string, unmanaged: boolean): void;
}
