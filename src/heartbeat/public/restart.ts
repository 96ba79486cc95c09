// What the heartbeat hands to the next daemon in a restart in place.
import { array, integer, object, oneOf, optional, string, type Codec } from '../../util/codec.js';
import type { Holding } from './types.js';

/**
 * The peers wait this much longer than the new daemon may take. An address lease is rounded up to a whole second, and
 * the kernel may keep the address for about one more, so it is gone before a peer takes over.
 */
export const RESTART_MARGIN_MS = 2500;

/** The groups on each side of a pair whose other node runs the real Heartbeat, in this node's terms. */
export interface HandoverState {
  readonly held: Holding;
  readonly peerHolds: Holding;
}

export interface MembershipState {
  readonly generation: number;
  readonly sequence: number;
  readonly note: string;
  readonly connectivity?: number;
  /** The peers that were active. */
  readonly active: readonly string[];
  readonly handover?: HandoverState;
}

export interface HeartbeatState extends MembershipState {
  /** The device that was left armed. */
  readonly watchdog?: string;
}

/** For the daemon that takes over. Both times are in `machineTime`. */
export interface InheritedHeartbeat {
  readonly heartbeat: HeartbeatState;
  readonly silentSince: number;
  readonly resumeBy: number;
}

/** A restart in place, as the new daemon sees it when it is ready to send heartbeats. */
export interface MembershipResumption {
  readonly state: MembershipState;
  readonly silentForMs: number;
  /** The time that the peers were asked to wait has passed, so they may have taken over. */
  readonly isLate: boolean;
}

const holding = oneOf('none', 'local', 'foreign', 'all');

export const heartbeatState: Codec<HeartbeatState> = object<HeartbeatState>({
  generation: integer,
  sequence: integer,
  note: string,
  connectivity: optional(integer),
  active: array(string),
  handover: optional(object<HandoverState>({ held: holding, peerHolds: holding })),
  watchdog: optional(string),
});
