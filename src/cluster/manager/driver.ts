import type { Heartbeat, MembershipEvent } from '../../heartbeat/public/types.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { Log, Subscription } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import type { AgentResult } from '../agents/agent.js';
import type { AlertEvent } from '../agents/alerts.js';
import type { FenceJob, LocalFenceOutcome } from '../fencing/job.js';
import type { AgentCall } from '../public/placement.js';
import type { ClusterConfig } from '../public/resources.js';
import type {
  HeartbeatMember,
  ManagerEffect,
  ManagerInput,
  OperatorRequest,
  StepTime,
} from './input-output.js';
import type { Manager } from './manager.js';
import type { ClusterAnswer, ManagerMessage, Vote } from './protocol.js';
import type { HeldVote, Suspension } from './restart-state.js';
import type { ConfigRevision, StoredConfig } from './revision.js';
import type { ClusterView } from './view.js';
import type { StoredVoters } from './voter-list.js';
import { decodeMessage, decodeVote, encodeMessage, encodeVote, MANAGER_TOPIC } from './wire.js';

/** A step of the wall clock moves the date rules, and is noticed within this time. */
const LONGEST_SLEEP_MS = 60_000;

/** Does the I/O for a manager: the daemon has one, and the simulation another. `ManagerEffect` describes each call. */
export interface ManagerHost {
  readonly clock: Clock;
  readonly log: Log;
  readonly heartbeat: Pick<
    Heartbeat,
    | 'send'
    | 'setNote'
    | 'keepNodes'
    | 'isCurrent'
    | 'reportHolding'
    | 'requestHandover'
    | 'announceRestart'
    | 'fenceSelf'
  > & { status(): { readonly members: readonly HeartbeatMember[] } };
  /** Calls back once the events that are already waiting have been delivered. */
  soon(task: () => void): void;
  runAgent(call: AgentCall, done: (result: AgentResult) => void): void;
  interruptAgent(resource: string): void;
  setUnmanaged(resource: string, unmanaged: boolean): void;
  announceAddresses(): void;
  /** Calls back even after it has been stopped. */
  fence(job: FenceJob, done: (outcome: LocalFenceOutcome) => void): Subscription;
  /** Calls back, in order, once it is on disk or with the reason why not. */
  save(stored: StoredConfig, done: (problem: string | undefined) => void): void;
  saveVoters(stored: StoredVoters, done: (problem: string | undefined) => void): void;
  saveHeldVote(held: HeldVote | undefined, done: (problem: string | undefined) => void): void;
  setAside(revision: ConfigRevision): void;
  seekTieBreaker(delayMs: number | undefined): void;
  alert(event: AlertEvent, config: ClusterConfig): void;
  expelled(): void;
  statusChanged(): void;
}

/** Runs a manager: turns events into its inputs, one at a time, and has a host carry out its effects. */
export class ManagerDriver {
  private readonly inputs: ManagerInput[] = [];
  private stepping = false;
  private tickQueued = false;
  private alarm: Timer | undefined;
  private readonly timers = new Map<number, Timer>();
  private readonly fenceJobs = new Map<string, Subscription>();
  private readonly replies = new Map<number, (answer: ClusterAnswer) => void>();
  private readonly restarts = new Map<number, (suspension: Suspension) => void>();
  private lastRequestId = 0;
  private onStopped: ((clean: boolean) => void) | undefined;

  constructor(
    private readonly manager: Manager,
    private readonly host: ManagerHost,
  ) {
    this.input({ kind: 'start', members: host.heartbeat.status().members });
  }

  view(): ClusterView {
    return this.manager.view(this.time());
  }

  /** An input that an effect causes waits until all the effects of that step have been begun. */
  input(input: ManagerInput): void {
    this.inputs.push(input);
    if (this.stepping) return;
    this.stepping = true;
    try {
      for (let next = this.inputs.shift(); next; next = this.inputs.shift()) {
        const time = this.time();
        const { effects, wakeAt } = this.manager.step(next, time);
        for (const effect of effects) this.carryOut(effect);
        if (wakeAt !== undefined) this.wake(wakeAt, time);
      }
    } catch (error) {
      // A manager that throws may do so at every tick, and the daemon must still be able to stop.
      this.onStopped?.(false);
      throw error;
    } finally {
      this.stepping = false;
    }
  }

  onMembershipEvent(event: MembershipEvent): void {
    if (['node', 'nodes', 'peers', 'connectivity', 'generation'].includes(event.kind)) {
      this.input({ kind: 'members', members: this.host.heartbeat.status().members });
    }
    if (event.kind === 'node' || event.kind === 'paused' || event.kind === 'handover') {
      this.input(event);
    } else if (event.kind === 'restart-acknowledged' || event.kind === 'restart-refused') {
      this.input(event);
    } else if (event.kind === 'note') {
      this.input({ kind: 'vote', from: event.node, vote: this.readVote(event.node, event.note) });
    } else if (event.kind === 'message' && event.topic === MANAGER_TOPIC) {
      const message = this.readMessage(event.from, event.body);
      if (message) this.input({ kind: 'message', from: event.from, message });
    }
  }

  request(request: OperatorRequest, reply: (answer: ClusterAnswer) => void): void {
    const id = ++this.lastRequestId;
    this.replies.set(id, reply);
    this.input('groups' in request ? { kind: 'move', id, request } : { kind: 'request', id, request });
  }

  /** Prepares the cluster for a silence of this node, and calls back once the daemon must be replaced. */
  restartInPlace(
    timeoutMs: number,
    onSuspended: (suspension: Suspension) => void,
    onRefused: (refusal: string) => void,
  ): void {
    const id = ++this.lastRequestId;
    this.restarts.set(id, onSuspended);
    this.replies.set(id, (answer) => {
      this.restarts.delete(id);
      if ('refusal' in answer) onRefused(answer.refusal);
    });
    this.input({ kind: 'restart-in-place', id, timeoutMs });
  }

  /** Gives up the resources, and then stops. It is not `clean` if a resource failed to stop. */
  shutDown(done: (clean: boolean) => void): void {
    this.onStopped = done;
    this.input({ kind: 'shutdown' });
  }

  private time(): StepTime {
    const { clock, heartbeat } = this.host;
    return { now: clock.now(), wallTime: clock.wallTime(), isCurrent: heartbeat.isCurrent() };
  }

  private readVote(from: string, text: string): Vote | undefined {
    try {
      return text === '' ? undefined : decodeVote(text);
    } catch (error) {
      this.host.log.error(`cannot read the vote of ${from}: ${errorMessage(error)}`);
      return undefined;
    }
  }

  private readMessage(from: string, text: string): ManagerMessage | undefined {
    try {
      return decodeMessage(text);
    } catch (error) {
      this.host.log.error(`cannot read a message from ${from}: ${errorMessage(error)}`);
      return undefined;
    }
  }

  private wake(wakeAt: number, stepTime: StepTime): void {
    if (wakeAt <= stepTime.now) return this.queueTick();
    const { clock } = this.host;
    this.alarm?.cancel();
    if (wakeAt === Infinity) return;
    const sleepMs = Math.min(Math.ceil(wakeAt - clock.now()), LONGEST_SLEEP_MS);
    this.alarm = clock.after(sleepMs, () => this.queueTick());
  }

  private queueTick(): void {
    if (this.tickQueued) return;
    this.tickQueued = true;
    this.host.soon(() => {
      this.tickQueued = false;
      this.input({ kind: 'tick' });
    });
  }

  private carryOut(effect: ManagerEffect): void {
    const { host } = this;
    switch (effect.kind) {
      case 'save':
        return host.save(effect.stored, (problem) =>
          this.input({ kind: 'saved', stored: effect.stored, problem }),
        );
      case 'save-voters':
        return host.saveVoters(effect.stored, (problem) =>
          this.input({ kind: 'voters-saved', stored: effect.stored, problem }),
        );
      case 'keep-nodes':
        return host.heartbeat.keepNodes(effect.nodes);
      case 'save-held-vote':
        return host.saveHeldVote(
          effect.held,
          (problem) => effect.held && this.input({ kind: 'held-vote-saved', problem }),
        );
      case 'announce-restart':
        return host.heartbeat.announceRestart(effect.timeoutMs);
      case 'suspended':
        return take(this.restarts, effect.id)?.(effect);
      case 'set-unmanaged':
        return host.setUnmanaged(effect.resource, effect.unmanaged);
      case 'set-aside':
        return host.setAside(effect.revision);
      case 'send':
        return host.heartbeat.send(effect.to, MANAGER_TOPIC, encodeMessage(effect.message));
      case 'publish-vote':
        return host.heartbeat.setNote(encodeVote(effect.vote));
      case 'run-agent':
        return host.runAgent(effect.call, (result) =>
          this.input({ kind: 'agent-result', id: effect.id, result }),
        );
      case 'interrupt-agent':
        return host.interruptAgent(effect.resource);
      case 'start-timer':
        return this.startTimer(effect.id, effect.delayMs);
      case 'cancel-timer':
        return take(this.timers, effect.id)?.cancel();
      case 'fence':
        return this.fence(effect.job);
      case 'cancel-fence':
        return this.fenceJobs.get(effect.target)?.stop();
      case 'trip-watchdog':
        return host.heartbeat.fenceSelf(effect.reason);
      case 'seek-tie-breaker':
        return host.seekTieBreaker(effect.delayMs);
      case 'announce-addresses':
        return host.announceAddresses();
      case 'report-holding':
        return host.heartbeat.reportHolding(effect.holding, effect.settled);
      case 'request-handover':
        return host.heartbeat.requestHandover(effect.request);
      case 'answer':
        return take(this.replies, effect.id)?.(effect.answer);
      case 'log':
        return host.log[effect.level](effect.message);
      case 'alert':
        return host.alert(effect.event, effect.config);
      case 'status-changed':
        return host.statusChanged();
      case 'expelled':
        return host.expelled();
      case 'stopped':
        return this.onStopped?.(effect.clean);
    }
  }

  private startTimer(id: number, delayMs: number): void {
    const timer = this.host.clock.after(delayMs, () => {
      this.timers.delete(id);
      this.input({ kind: 'timer', id });
    });
    this.timers.set(id, timer);
  }

  private fence(job: FenceJob): void {
    const running = this.host.fence(job, (outcome) => {
      this.fenceJobs.delete(job.target);
      this.input({ kind: 'fence-outcome', target: job.target, outcome });
    });
    this.fenceJobs.set(job.target, running);
  }
}

function take<Value>(map: Map<number, Value>, id: number): Value | undefined {
  const value = map.get(id);
  map.delete(id);
  return value;
}
