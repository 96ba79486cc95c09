import { formatDuration } from '../../model/duration.js';
import type { Subscription } from '../../model/log.js';
import type { AgentAction, AgentCall, RecordAction } from '../../model/placement.js';
import {
  expectedCode,
  forgetFailures,
  OCF,
  recordOutcome,
  roleOnSuccess,
} from '../../model/resource-state.js';
import type { Outcome, ResourceState } from '../../model/resource-state.js';
import type { Attributes, ClusterConfig } from '../../model/resources.js';
import type { AgentNews, AgentResult } from '../agents/agent.js';
import { recurringMonitors } from '../placement/calls.js';
import { withoutInstance } from '../placement/definitions.js';
import { describeCode, describeFailure } from '../placement/failures.js';
import { clusterProperties } from '../placement/properties.js';
import { parseTime } from '../placement/values.js';
import type { Context } from './host.js';
import type { Upkeep } from './protocol.js';

const DONE = { start: 'started', stop: 'stopped', promote: 'promoted', demote: 'demoted' } as const;
/** A built-in agent's own news of a failure is recorded as a monitor with this interval. */
const NEWS_INTERVAL_MS = 1000;

interface Monitor extends Subscription {
  call: AgentCall;
}

/** The resources of this node: what is known of each, the operations under way, and the recurring monitors. */
export class LocalResources {
  readonly records = new Map<string, ResourceState>();
  /** Since `takeChanges`. */
  private changed = new Set<string>();
  /** The start of each active resource, or the probe that found it. */
  private readonly startedWith = new Map<string, AgentCall>();
  private readonly monitors = new Map<string, Monitor>();
  /** What the monitors were last arranged for. */
  private arranged: { config: ClusterConfig; inputs: string } | undefined;
  private readonly interrupted = new Set<string>();
  /** News that came while an operation was under way. */
  private readonly heldNews = new Map<string, AgentNews[]>();

  constructor(
    private readonly context: Context,
    private readonly config: () => ClusterConfig,
  ) {}

  get isBusy(): boolean {
    return [...this.records.values()].some(({ pending }) => pending);
  }

  takeChanges(): ReadonlySet<string> {
    const { changed } = this;
    this.changed = new Set();
    return changed;
  }

  perform(action: AgentAction | RecordAction): void {
    const record = this.records.get(action.resource);
    if (record?.pending) return;
    if ('call' in action) return this.begin(action, record);
    if (record) this.update(record.id, action.kind === 'forget-failures' ? this.cleaned(record) : undefined);
  }

  /** Ends the starts and promotions that are under way, so that a stop need not wait for them. */
  interruptStarts(): void {
    for (const { id, pending } of this.records.values()) {
      if ((pending !== 'start' && pending !== 'promote') || this.interrupted.has(id)) continue;
      this.interrupted.add(id);
      this.context.host.interrupt(id);
    }
  }

  upkeep(kind: Upkeep, ids: readonly string[] | undefined): void {
    for (const record of [...this.records.values()]) {
      const { id, role, pending } = record;
      if (ids && !ids.includes(withoutInstance(id))) continue;
      if (kind === 'restart') {
        if (role !== 'Stopped') this.update(id, { ...record, restart: true });
      } else if (kind === 'refresh' && !pending) {
        this.update(id, { ...this.cleaned(record), unprobed: true });
      } else if (record.failures ?? record.failCounts) {
        this.update(id, this.cleaned(record));
      }
    }
  }

  hear(news: AgentNews): void {
    const { resource, kind, reason } = news;
    const record = this.records.get(resource);
    if (record?.pending) {
      this.heldNews.set(resource, [...(this.heldNews.get(resource) ?? []), news]);
    } else if (kind === 'usable' && record?.failures) {
      this.context.host.log.info(`${resource} may run here again: ${reason}`);
      this.update(resource, this.cleaned(record));
    } else if (kind === 'failed' && record?.agent && record.role !== 'Stopped') {
      const { agent, digest = '' } = record;
      const call = { resource, agent, digest, operation: 'monitor', intervalMs: NEWS_INTERVAL_MS };
      this.conclude(call, { code: OCF.error, reason }, 0);
    }
  }

  /** Runs the monitors that the configuration and the resources' roles call for, and no others. */
  arrangeMonitors(attributes: Attributes): void {
    const { node: name, host } = this.context;
    const config = this.config();
    const inputs = JSON.stringify(attributes);
    // Only a date rule can change the monitors while nothing else does.
    const timeless = !config.properties.conditional && !config.resourceDefaults.conditional;
    if (this.arranged?.config === config && this.arranged.inputs === inputs && timeless) return;
    this.arranged = { config, inputs };
    const node = { name, presence: 'online', attributes, resources: [...this.records.values()] } as const;
    const calls = recurringMonitors(config, node, host.clock.wallTime());
    const wanted = new Map(calls.map((call) => [`${call.resource} ${call.intervalMs}`, call]));
    this.stopMonitors((key) => !wanted.has(key));
    for (const [key, call] of wanted) {
      const known = this.monitors.get(key);
      if (known) known.call = this.asStarted(call);
      else this.monitors.set(key, this.repeat(this.asStarted(call)));
    }
  }

  stopMonitors(test: (key: string, monitor: Monitor) => boolean = () => true): void {
    for (const [key, monitor] of this.monitors) {
      if (!test(key, monitor)) continue;
      this.monitors.delete(key);
      monitor.stop();
    }
  }

  /** With new parameters, an agent would miss what runs with the old ones. */
  private asStarted(call: AgentCall): AgentCall {
    const started = this.startedWith.get(call.resource);
    return started && started.digest !== call.digest ? { ...call, parameters: started.parameters } : call;
  }

  private cleaned(record: ResourceState): ResourceState {
    // A monitor reports a failure once, so it must begin afresh.
    this.stopMonitors((_, { call }) => call.resource === record.id);
    return forgetFailures(record);
  }

  private begin(
    { kind, resource: id, call: given, reason }: AgentAction,
    record: ResourceState | undefined,
  ): void {
    const { host } = this.context;
    const call = kind === 'stop' || kind === 'demote' ? this.asStarted(given) : given;
    if (kind === 'start' || !this.startedWith.has(id)) this.startedWith.set(id, call);
    this.stopMonitors((_, monitor) => monitor.call.resource === id);
    this.update(id, {
      agent: call.agent,
      ...(record ?? ({ id, role: 'Stopped', unprobed: true } as const)),
      pending: kind,
    });
    const begunAt = host.clock.now();
    host.run(call, (result) => {
      const tookMs = host.clock.now() - begunAt;
      if (this.interrupted.delete(id) && result.code !== OCF.success) this.abandon(call);
      else if (this.conclude(call, result, tookMs) && kind !== 'probe') {
        host.log.info(`${id} ${DONE[kind]} in ${formatDuration(tookMs)}: ${reason}`);
      }
      if (this.records.get(id)?.role === 'Stopped') this.startedWith.delete(id);
      const news = this.heldNews.get(id) ?? [];
      this.heldNews.delete(id);
      for (const each of news) this.hear(each);
    });
  }

  /** What was cut short is no fault of the resource, but it may have got half way. */
  private abandon({ resource: id, operation, digest }: AgentCall): void {
    const { pending, ...record } = this.records.get(id) ?? { id };
    this.update(id, {
      digest,
      ...record,
      role: operation === 'promote' ? 'Promoted' : 'Started',
      restart: true,
    });
  }

  /** Records the end of an operation. False if it failed. */
  private conclude(
    call: Pick<AgentCall, 'resource' | 'agent' | 'digest' | 'operation' | 'intervalMs'>,
    { code, timedOut, reason, output }: AgentResult,
    tookMs: number,
  ): boolean {
    const { host, node } = this.context;
    const { resource, operation, intervalMs } = call;
    const at = host.clock.wallTime();
    const outcome: Outcome = {
      operation,
      intervalMs,
      code,
      at,
      ...(timedOut && { timedOut }),
      ...(reason && { reason }),
    };
    const before = this.records.get(resource);
    const role = before?.role ?? 'Stopped';
    const succeeded = roleOnSuccess(role, outcome) !== undefined;
    const config = this.config();
    this.update(
      resource,
      recordOutcome(before, call, outcome, clusterProperties(config, at).startFailureIsFatal),
    );
    if (!succeeded)
      host.log.error(`${resource}: ${describeFailure(outcome, node)}${reason ? ` (${reason})` : ''}`);
    if (!succeeded && output) host.log.debug(`${resource} printed: ${output}`);
    if (operation === 'monitor' && succeeded) return true;
    const expected = operation === 'monitor' ? expectedCode(role) : OCF.success;
    const description = timedOut ? 'Timed Out' : code === OCF.success ? 'ok' : describeCode(code);
    host.alert({ kind: 'resource', node, resource, outcome, expected, description, tookMs }, config);
    return succeeded;
  }

  private repeat(first: AgentCall): Monitor {
    const { host } = this.context;
    let lastCode: number | undefined;
    let running = false;
    let stopped = false;
    const check = (): void => {
      const { call } = monitor;
      const begunAt = host.clock.now();
      running = true;
      host.run(call, (result) => {
        running = false;
        if (stopped) return;
        timer = host.clock.after(call.intervalMs, check);
        const role = this.records.get(call.resource)?.role ?? 'Stopped';
        const healthy = roleOnSuccess(role, { ...call, ...result, at: 0 }) !== undefined;
        // A failure that lasts counts once.
        if (!healthy && result.code !== lastCode) this.conclude(call, result, host.clock.now() - begunAt);
        lastCode = result.code;
      });
    };
    let timer = host.clock.after(parseTime(first.meta['start-delay']) ?? 0, check);
    const monitor: Monitor = {
      call: first,
      stop: () => {
        stopped = true;
        timer.cancel();
        if (running) host.interrupt(first.resource);
      },
    };
    return monitor;
  }

  private update(id: string, record: ResourceState | undefined): void {
    if (record) this.records.set(id, record);
    else this.records.delete(id);
    this.changed.add(id);
    this.arranged = undefined;
    this.context.stir();
  }
}
