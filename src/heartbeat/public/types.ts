// The heartbeat's public types: all that the resource manager and the control API know of it.
import type { NewAddress } from '../../linux/rtnetlink.js';
import type { LogLevel, Subscription } from '../../util/log.js';

/**
 * - `unknown`: not heard since this node started (for initdead) or woke from a pause (for deadtime).
 * - `joining`: heard, and the handshake is under way. It takes one round trip, and deadtime at most.
 * - `active`: each hears the other. Only now do messages pass.
 * - `one-way`: heard, but it does not hear this node, and so takes it for dead.
 * - `dead`: silent for deadtime.
 * - `left`: it sent a leave notice.
 */
export type MemberState = 'unknown' | 'joining' | 'active' | 'one-way' | 'dead' | 'left';

const STATUS_WORDS: Readonly<Record<MemberState, string>> = {
  unknown: 'init',
  joining: 'up',
  'one-way': 'up',
  active: 'active',
  dead: 'dead',
  left: 'dead',
};

/** What Heartbeat's clients call a state. */
export function nodeStatusWord(state: MemberState): string {
  return STATUS_WORDS[state];
}

export interface LinkStatus {
  /** A network interface or a serial device. */
  readonly name: string;
  readonly up: boolean;
}

export interface MemberInfo {
  readonly name: string;
  readonly state: MemberState;
  /** Rises when the node restarts or wakes from a pause. 0 until it has been heard. */
  readonly generation: number;
  /** It runs the real Heartbeat. No messages pass: resources move by `handover` events. */
  readonly legacy: boolean;
  /** How many ping nodes it reaches. Undefined until it has said. */
  readonly connectivity: number | undefined;
  /** Its latest `setNote`. */
  readonly note: string;
  /** The links, and whether this node hears it on each. */
  readonly links: readonly LinkStatus[];
  /** ha.cf does not list it, and it is a peer only because of `keepNodes`. */
  readonly unlisted?: boolean;
  /** Undefined until it has been heard, and for the real Heartbeat. */
  readonly peers?: PeerNames;
  /** The number of the key that it signs and encrypts with. Only a node that can decrypt tells. */
  readonly sendsWith?: number;
}

/** The peers of another node, as its heartbeats show them. */
export interface PeerNames {
  readonly known: readonly string[];
  readonly heard: readonly string[];
}

/** Sets of haresources lines: `local` are those that name this node, `foreign` the others. */
export type Holding = 'none' | 'local' | 'foreign' | 'all';

export type MembershipEvent =
  /** A node that restarts or reconnects always leaves `active` before it is `active` again. */
  | {
      readonly kind: 'node';
      readonly node: string;
      readonly state: MemberState;
      readonly was: MemberState;
      readonly generation: number;
      readonly legacy: boolean;
    }
  /** The nodes, this one too, are now these. */
  | { readonly kind: 'nodes'; readonly listed: readonly string[]; readonly unlisted: readonly string[] }
  | { readonly kind: 'peers'; readonly node: string; readonly peers: PeerNames }
  | { readonly kind: 'key'; readonly node: string; readonly sendsWith: number | undefined }
  | { readonly kind: 'message'; readonly from: string; readonly topic: string; readonly body: string }
  /** This node was silent for so long that others may have taken over. Every peer then becomes `unknown`. */
  | { readonly kind: 'paused'; readonly forMs: number }
  /** This node's own generation has risen. */
  | { readonly kind: 'generation'; readonly generation: number }
  | { readonly kind: 'link'; readonly node: string; readonly link: string; readonly up: boolean }
  /** Also for this node. */
  | { readonly kind: 'connectivity'; readonly node: string; readonly reachable: number }
  | { readonly kind: 'note'; readonly node: string; readonly note: string }
  /** That node has heard of this node's `announceRestart`, or that the restart is called off. */
  | { readonly kind: 'restart-acknowledged'; readonly node: string; readonly restarting: boolean }
  | { readonly kind: 'restart-refused'; readonly reason: string }
  /** Beside a real Heartbeat: run these groups and no others, and say so with `reportHolding`. */
  | { readonly kind: 'handover'; readonly hold: Holding }
  | { readonly kind: 'log'; readonly level: LogLevel; readonly message: string };

/** `standby` gives groups to a real Heartbeat, `takeover` asks it for them, and `shutdown` gives all for good. */
export type HandoverRequest =
  | { readonly kind: 'standby' | 'takeover'; readonly groups: Exclude<Holding, 'none'> }
  | { readonly kind: 'shutdown' };

export const DROP_REASONS = ['malformed', 'forged', 'replayed', 'stranger'] as const;
export type DropReason = (typeof DROP_REASONS)[number];

export interface MachineInfo {
  readonly hostname: string;
  readonly cores: number;
  readonly memoryBytes: number;
  /** The load average over one minute. */
  readonly load: number;
  /** Ballast's version. */
  readonly version: string;
}

export interface MemberStatus extends MemberInfo {
  readonly facts: MachineInfo | undefined;
  /** The config files whose content on that node differs from this node's. */
  readonly differingFiles: readonly string[];
}

export interface HeartbeatStatus {
  readonly node: string;
  /** All nodes, including this one, sorted by name. */
  readonly members: readonly MemberStatus[];
  readonly pings: readonly { readonly name: string; readonly up: boolean }[];
  /** For the host of each ucast line, the node that was last heard from it. */
  readonly nodesByHost?: Readonly<Record<string, string>>;
  /** What is wrong with this node's links and keys, a line each. */
  readonly notices?: readonly string[];
  readonly packets: {
    readonly sent: number;
    readonly received: number;
    readonly retransmitted: number;
    readonly dropped: Readonly<Record<DropReason, number>>;
  };
}

/** What `status` should say of the heartbeat, beyond which nodes are online. */
export function heartbeatNotices({ members, notices = [] }: HeartbeatStatus): string[] {
  const ofPeers = members.flatMap(({ name, state, differingFiles }) => [
    ...(state === 'one-way' ? [`the link is one-way: ${name} is heard, but does not hear this node`] : []),
    ...(differingFiles.length > 0 ? [`these files differ on ${name}: ${differingFiles.join(', ')}`] : []),
  ]);
  return [...ofPeers, ...notices];
}

/** The running heartbeat, as the rest of a node sees it. */
export interface Heartbeat {
  readonly node: string;
  /** Agrees with the events delivered so far. Counters may be a second old. */
  status(): HeartbeatStatus;
  subscribe(listener: (event: MembershipEvent) => void): Subscription;
  /**
   * To one node, or to every other that is `active`. Messages to a node arrive once and in order for as long as it
   * stays `active`; those still under way when it stops being so are lost, and both ends see it leave `active`.
   */
  send(to: string | undefined, topic: string, body: string): void;
  /** A short text that is sent with every heartbeat, and so reaches even the nodes that this one cannot hear. */
  setNote(note: string): void;
  /** These nodes are peers until the next call, whether or not ha.cf lists them. */
  keepNodes(nodes: readonly string[]): void;
  /** False from the moment this node has been silent for too long until `paused` has been delivered. */
  isCurrent(): boolean;
  /** Call on every change, with or without a real Heartbeat. `settled`: no start or stop is under way. */
  reportHolding(holding: Holding, settled: boolean): void;
  requestHandover(request: HandoverRequest): void;
  /** Asks the other nodes to wait so long for this one, however silent it is. Without a time, takes that back. */
  announceRestart(timeoutMs: number | undefined): void;
  /** After how long the watchdog resets a silent node. Undefined without one. */
  readonly watchdogMs: number | undefined;
  /** Stops sending heartbeats and lets the watchdog reset the machine. */
  fenceSelf(reason: string): void;
  /**
   * Delivers what is queued, sends the leave notice and closes. With `quietly` there is no notice, and the
   * others wait for deadtime.
   */
  leave(quietly?: boolean): Promise<void>;
}

/** The kernel deletes floating addresses that are not renewed, so none outlives its daemon. */
export interface AddressLeases {
  readonly lifetimeSeconds: number;
  /** Goes on renewing an address that has just been added. */
  keep(id: string, address: NewAddress): void;
  /** Resolves once it will not be renewed again. */
  forget(id: string): Promise<void>;
  /** Renews all now, which puts back any that was deleted. Resolves to those that have not run out. */
  renew(): Promise<readonly string[]>;
}
