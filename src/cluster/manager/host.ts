/** What the resource manager needs of the world. It does no I/O itself, so a simulation can stand in for all of it. */
import type { Clock } from '../../model/clock.js';
import type { ClusterSettings } from '../../model/cluster-settings.js';
import type { HaConfig } from '../../model/ha-files.js';
import type { Log, Subscription } from '../../model/log.js';
import type { Heartbeat } from '../../model/membership.js';
import type { AgentCall } from '../../model/placement.js';
import type { Agent, ClusterConfig } from '../../model/resources.js';
import type { AgentResult } from '../agents/agent.js';
import type { AlertEvent } from '../agents/alerts.js';
import type { FenceJob, FenceOutcome } from '../fencing/job.js';
import type { Revision, Stored } from './revision.js';

export interface Setup {
  readonly node: string;
  readonly haCf: Pick<HaConfig, 'keepaliveMs' | 'deadtimeMs' | 'autoFailback' | 'stonith'>;
  readonly settings: ClusterSettings;
  /** For how long the heartbeat vouches for a daemon that is stuck. */
  readonly hangMs: number;
}

/** No callback may come before the call that was given it has returned. */
export interface ManagerHost {
  readonly clock: Clock;
  readonly log: Log;
  readonly heartbeat: Omit<Heartbeat, 'node' | 'subscribe' | 'leave' | 'status'> & {
    status(): Pick<ReturnType<Heartbeat['status']>, 'members'>;
  };
  random(): number;
  /** Calls back once the events that are already waiting have been delivered. */
  soon(task: () => void): void;
  run(call: AgentCall, done: (result: AgentResult) => void): void;
  /** Cuts short what runs for a resource. Its callback still comes. */
  interrupt(resource: string): void;
  /** Whether the agent lives inside the daemon, and so stops at once. */
  isBuiltIn(agent: Agent): boolean;
  /** Tells the neighbours again which addresses are here. */
  announce(): void;
  /** Calls back even after it has been stopped. */
  fence(job: FenceJob, done: (outcome: FenceOutcome) => void): Subscription;
  /** Calls back, in order, once it is on disk or with the reason why not. */
  save(stored: Stored, done: (problem: string | undefined) => void): void;
  /** Writes a revision out for the operator, and says where. */
  setAside(revision: Revision): string;
  /** Whether to compete for the tie-breaker, and after what delay. `Manager.holdTieBreaker` gives the outcome. */
  seekTieBreaker(delayMs: number | undefined): void;
  alert(event: AlertEvent, config: ClusterConfig): void;
  /** The others have had this node fenced, and yet it runs. */
  expelled(): void;
  /** What `Manager.snapshot` gives may have changed. */
  changed(): void;
}

/** What the parts of one manager share. */
export interface Context extends Setup {
  readonly host: ManagerHost;
  /** Asks for another step, as something has changed. */
  stir(): void;
  /** Whether a monotonic time has come. If not, there is a step when it does. */
  reached(time: number): boolean;
}
