import type { Notifications, NotifiedState, Tracked } from './config.js';

/** `init` lasts until the first results of scripts are in, and while an instance that finds its addresses in place listens. */
export type VrrpState = 'init' | 'backup' | 'master' | 'fault' | 'stop';

export const DROP_CAUSES = [
  'length',
  'version',
  'type',
  'checksum',
  'ttl',
  'delivery',
  'sender',
  'auth-type',
  'password',
  'interval',
  'addresses',
  'router-id',
  'flood',
] as const;

export type DropCause = (typeof DROP_CAUSES)[number];

export interface VrrpStatus {
  readonly instances: readonly InstanceStatus[];
  /** Packets that were too short to name a virtual router. */
  readonly malformedPackets: number;
}

export interface InstanceStatus {
  readonly name: string;
  readonly state: VrrpState;
  readonly reason: string;
  /** Wall time of the last change of state. */
  readonly since: number;
  readonly link: string | undefined;
  readonly source: string | undefined;
  readonly routerId: number;
  readonly version: number;
  readonly group: string | undefined;
  readonly configuredPriority: number;
  /** With the weights of what it tracks. */
  readonly priority: number;
  readonly intervalMs: number;
  readonly addresses: readonly string[];
  /** The other node that is master, while its adverts are heard. */
  readonly master: MasterInfo | undefined;
  /** Set from an operator's handover until this node is master again, or is told to resume. */
  readonly handedOverBy: string | undefined;
  readonly tracked: readonly TrackedStatus[];
  /** What a master cannot do, such as add an address. */
  readonly failures: readonly string[];
  /** What is wrong with a peer whose adverts are accepted. */
  readonly warnings: readonly string[];
  /** The senders whose adverts have lately been dropped. */
  readonly drops: readonly DroppedSender[];
  readonly counters: InstanceCounters;
}

export interface MasterInfo {
  readonly address: string;
  readonly priority: number;
  readonly intervalMs: number;
}

export interface TrackedStatus extends Tracked {
  /** Undefined before its first result. */
  readonly passes: boolean | undefined;
  readonly reason: string;
}

export interface DroppedSender {
  readonly sender: string;
  readonly cause: DropCause;
  readonly reason: string;
  readonly count: number;
  /** Its adverts name one of this instance's addresses, so it is surely meant to be a peer. */
  readonly isPeer: boolean;
}

export interface InstanceCounters {
  sent: number;
  received: number;
  becameMaster: number;
  releasedMaster: number;
  priorityZeroSent: number;
  priorityZeroReceived: number;
  /** Adverts that were followed although they name other addresses. */
  otherAddresses: number;
  readonly dropped: Record<DropCause, number>;
}

/** A change of state of an instance or a sync group. */
export interface VrrpTransition {
  readonly subject: 'instance' | 'group';
  readonly name: string;
  readonly state: NotifiedState;
  /** 0 for a group. */
  readonly priority: number;
  readonly reason: string;
  readonly notify: Notifications;
}

/** A command acts on the instances or groups that it names, or else on all. It rejects with a `Refusal`. */
export interface VrrpAccess {
  /** Its counters may be a second old. */
  readonly status: VrrpStatus;
  /** Resolves once another node is master. Until `resume`, this one then does not preempt it. */
  handOver(names: readonly string[], by: string): Promise<void>;
  resume(names: readonly string[], by: string): Promise<void>;
  /** With the counters of this moment. */
  freshStatus(): Promise<VrrpStatus>;
}
