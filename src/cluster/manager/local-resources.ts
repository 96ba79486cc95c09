import { formatDuration } from '../../util/duration.js';
import type { AgentEvent, AgentResult } from '../agents/agent.js';
import { recurringMonitors } from '../placement/calls.js';
import { withoutInstance } from '../placement/definitions.js';
import { describeCode, describeFailure } from '../placement/failures.js';
import { clusterProperties } from '../placement/properties.js';
import type { AgentAction, AgentCall, RecordAction } from '../public/placement.js';
import {
  expectedCode,
  forgetFailures,
  OCF,
  recordOutcome,
  roleOnSuccess,
  type OperationResult,
  type ResourceState,
} from '../public/resource-state.js';
import type { ClusterConfig } from '../public/resources.js';
import { RecurringMonitors } from './monitors.js';
import type { ResourceCommandKind } from './protocol.js';
import { mayBeActive } from './resource-records.js';
import type { ManagerState } from './restart-state.js';
import type { StepContext } from './step-context.js';
import { resourcesToLeave, unmanagedByConfig } from './unmanaged.js';
import type { ClusterView } from './view.js';

const PAST_TENSE = { start: 'started', stop: 'stopped', promote: 'promoted', demote: 'demoted' } as const;
/** A failure that a built-in agent reports by itself is recorded as a monitor with this interval. */
const NEWS_INTERVAL_MS = 1000;

interface PendingOperation {
  readonly action: AgentAction;
  readonly call: AgentCall;
  readonly begunAt: number;
}

/** Owns the state of this node's resources, and the operations that are under way on them. */
export class LocalResources {
  private readonly states = new Map<string, ResourceState>();
  /** The resources whose state has changed since `takeChanges`. */
  private changed = new Set<string>();
  private readonly operations = new Map<number, PendingOperation>();
  /** The call that started each active resource, or the probe that found it. */
  private readonly startedWith = new Map<string, AgentCall>();
  private readonly interrupted = new Set<string>();
  /** News that came while an operation was under way. */
  private readonly deferredNews = new Map<string, AgentEvent[]>();
  private readonly monitors: RecurringMonitors;
  /** What the monitors were last chosen from. */
  private monitorInputs: { config: ClusterConfig; attributes: string } | undefined;
  /** As of the last tick. */
  private isUnmanaged: (id: string) => boolean = () => false;
  /** The configuration by which the records were last marked. Undefined once a record has changed. */
  private markedFor: ClusterConfig | undefined;

  constructor(private readonly context: StepContext) {
    this.monitors = new RecurringMonitors(context);
  }

  get records(): ReadonlyMap<string, ResourceState> {
    return this.states;
  }

  get startCalls(): AgentCall[] {
    return [...this.startedWith.values()];
  }

  /** Takes over from the last daemon, so nothing is probed or started again. */
  resume({ resources, startedWith }: ManagerState): void {
    for (const record of resources) this.update(record.id, record);
    for (const call of startedWith) this.startedWith.set(call.resource, call);
  }

  /** Marks the resources that this node leaves as they are. */
  markUnmanaged(view: ClusterView): void {
    const { config } = view;
    if (this.markedFor === config && !hasRules(config)) return;
    this.isUnmanaged = unmanagedByConfig(view);
    const toLeave = resourcesToLeave(view);
    for (const { id, pending } of this.states.values())
      if (pending !== 'probe') this.setUnmanaged(id, toLeave.has(id));
    this.markedFor = config;
  }

  /** At the end of a shutdown. What has not been stopped, for whatever reason, is not ended with the daemon either. */
  leaveActive(): void {
    for (const record of this.states.values())
      if (mayBeActive(record) && record.agent?.class !== 'stonith') this.setUnmanaged(record.id, true);
  }

  takeChanges(): string[] {
    const changed = [...this.changed];
    this.changed = new Set();
    return changed;
  }

  perform(action: AgentAction | RecordAction): void {
    const record = this.states.get(action.resource);
    if (record?.pending) return;
    if ('call' in action) return this.begin(action, record);
    if (record) this.update(record.id, action.kind === 'forget-failures' ? this.cleanUp(record) : undefined);
  }

  /** Begins stops without a coordinator. Starts and promotions are interrupted, so that no stop waits for them. */
  release(actions: readonly AgentAction[]): void {
    for (const { id, pending } of this.states.values()) {
      if ((pending !== 'start' && pending !== 'promote') || this.interrupted.has(id)) continue;
      this.interrupted.add(id);
      this.context.emit({ kind: 'interrupt-agent', resource: id });
    }
    for (const action of actions) this.perform(action);
  }

  /** Without `ids`, it applies to all resources. */
  applyCommand(kind: ResourceCommandKind, ids: readonly string[] | undefined): void {
    for (const record of [...this.states.values()]) {
      const { id, role, pending } = record;
      if (ids && !ids.includes(withoutInstance(id))) continue;
      if (kind === 'restart') {
        if (role !== 'Stopped') this.update(id, { ...record, restart: true });
      } else if (kind === 'refresh' && !pending) {
        this.update(id, { ...this.cleanUp(record), unprobed: true });
      } else if (record.failures ?? record.failCounts) {
        this.update(id, this.cleanUp(record));
      }
    }
  }

  onAgentNews(news: AgentEvent, config: ClusterConfig): void {
    const { resource, kind, reason } = news;
    const record = this.states.get(resource);
    if (record?.pending) {
      this.deferredNews.set(resource, [...(this.deferredNews.get(resource) ?? []), news]);
    } else if (kind === 'usable' && record?.failures) {
      this.context.log('info', `${resource} may run here again: ${reason}`);
      this.update(resource, this.cleanUp(record));
    } else if (kind === 'failed' && record?.agent && record.role !== 'Stopped') {
      const { agent, digest = '' } = record;
      const call = { resource, agent, digest, operation: 'monitor', intervalMs: NEWS_INTERVAL_MS };
      this.recordResult(call, { code: OCF.error, reason }, 0, config);
    }
  }

  onAgentResult(id: number, result: AgentResult, config: ClusterConfig): void {
    const operation = this.operations.get(id);
    this.operations.delete(id);
    if (operation) return this.finish(operation, result, config);
    const run = this.monitors.finishRun(id, result);
    if (!run) return;
    const role = this.states.get(run.call.resource)?.role ?? 'Stopped';
    const healthy = roleOnSuccess(role, { ...run.call, ...result, at: 0 }) !== undefined;
    // A monitor that keeps failing in the same way counts once.
    if (!healthy && !run.repeated) this.recordResult(run.call, result, run.tookMs, config);
  }

  onTimer(id: number): void {
    this.monitors.timerFired(id);
  }

  /** Runs the monitors that the configuration and the resources' roles call for, and no others. */
  updateMonitors({ config, ownState }: ClusterView): void {
    const attributes = JSON.stringify(ownState.attributes);
    const unchanged = this.monitorInputs?.config === config && this.monitorInputs.attributes === attributes;
    if (unchanged && !hasRules(config)) return;
    this.monitorInputs = { config, attributes };
    // The monitors go on during a shutdown, until each resource is stopped.
    const { shuttingDown, ...node } = ownState;
    const calls = recurringMonitors(config, node, this.context.wallTime);
    this.monitors.replace(calls.map((call) => this.withStartParameters(call)));
  }

  stopMonitors(): void {
    this.monitors.replace([]);
  }

  /** Given new parameters, an agent would not find the instance that runs with the old ones. */
  private withStartParameters(call: AgentCall): AgentCall {
    const started = this.startedWith.get(call.resource);
    return started && started.digest !== call.digest ? { ...call, parameters: started.parameters } : call;
  }

  private setUnmanaged(resource: string, unmanaged: boolean): void {
    const record = this.states.get(resource);
    if (!record || unmanaged === (record.unmanaged ?? false)) return;
    const { unmanaged: before, ...rest } = record;
    this.update(resource, unmanaged ? { ...rest, unmanaged } : rest);
    this.context.emit({ kind: 'set-unmanaged', resource, unmanaged });
  }

  private cleanUp(record: ResourceState): ResourceState {
    // A monitor reports a lasting failure only once, so it must be restarted in order to report it again.
    this.monitors.stopFor(record.id);
    return forgetFailures(record);
  }

  private begin(action: AgentAction, record: ResourceState | undefined): void {
    const { context } = this;
    const { kind, resource } = action;
    const call = kind === 'stop' || kind === 'demote' ? this.withStartParameters(action.call) : action.call;
    if (kind === 'start' || !this.startedWith.has(resource)) this.startedWith.set(resource, call);
    this.monitors.stopFor(resource);
    this.update(resource, {
      agent: call.agent,
      ...(record ?? ({ id: resource, role: 'Stopped', unprobed: true } as const)),
      pending: kind,
    });
    // A probe must not give a lease to an unmanaged address that it finds. Any other action shows that it is managed.
    this.setUnmanaged(resource, kind === 'probe' && (record?.unmanaged ?? this.isUnmanaged(resource)));
    const id = context.nextId();
    this.operations.set(id, { action, call, begunAt: context.now });
    context.emit({ kind: 'run-agent', id, call });
  }

  private finish(
    { action, call, begunAt }: PendingOperation,
    result: AgentResult,
    config: ClusterConfig,
  ): void {
    const { kind, resource, reason } = action;
    const tookMs = this.context.now - begunAt;
    if (this.interrupted.delete(resource) && result.code !== OCF.success) this.recordInterruption(call);
    else if (this.recordResult(call, result, tookMs, config) && kind !== 'probe') {
      this.context.log('info', `${resource} ${PAST_TENSE[kind]} in ${formatDuration(tookMs)}: ${reason}`);
    }
    if (this.states.get(resource)?.role === 'Stopped') this.startedWith.delete(resource);
    const deferred = this.deferredNews.get(resource) ?? [];
    this.deferredNews.delete(resource);
    for (const news of deferred) this.onAgentNews(news, config);
  }

  /** An interrupted operation is not a failure. But it may have been half done, so the resource needs a stop. */
  private recordInterruption({ resource: id, operation, digest }: AgentCall): void {
    const { pending, ...record } = this.states.get(id) ?? { id };
    this.update(id, {
      digest,
      ...record,
      role: operation === 'promote' ? 'Promoted' : 'Started',
      restart: true,
    });
  }

  /** Returns whether the operation succeeded. */
  private recordResult(
    call: Pick<AgentCall, 'resource' | 'agent' | 'digest' | 'operation' | 'intervalMs'>,
    { code, timedOut, reason, output }: AgentResult,
    tookMs: number,
    config: ClusterConfig,
  ): boolean {
    const { context } = this;
    const { node } = context.setup;
    const { resource, operation, intervalMs } = call;
    const at = context.wallTime;
    const outcome: OperationResult = {
      operation,
      intervalMs,
      code,
      at,
      ...(timedOut && { timedOut }),
      ...(reason && { reason }),
    };
    const before = this.states.get(resource);
    const role = before?.role ?? 'Stopped';
    const succeeded = roleOnSuccess(role, outcome) !== undefined;
    const { startFailureIsFatal } = clusterProperties(config, at);
    this.update(resource, recordOutcome(before, call, outcome, startFailureIsFatal));
    if (!succeeded) {
      context.log('error', `${resource}: ${describeFailure(outcome, node)}${reason ? ` (${reason})` : ''}`);
      if (output) context.log('debug', `${resource} printed: ${output}`);
    }
    if (operation === 'monitor' && succeeded) return true;
    const expected = operation === 'monitor' ? expectedCode(role) : OCF.success;
    const description = timedOut ? 'Timed Out' : code === OCF.success ? 'ok' : describeCode(code);
    const event = { kind: 'resource', node, resource, outcome, expected, description, tookMs } as const;
    context.emit({ kind: 'alert', event, config });
    return succeeded;
  }

  private update(id: string, record: ResourceState | undefined): void {
    if (record) this.states.set(id, record);
    else this.states.delete(id);
    this.changed.add(id);
    this.monitorInputs = this.markedFor = undefined;
    this.context.requestTick();
  }
}

/** A date rule can change what the configuration means although nothing else has changed. */
function hasRules({ properties, resourceDefaults }: ClusterConfig): boolean {
  return (properties.conditional ?? resourceDefaults.conditional) !== undefined;
}
