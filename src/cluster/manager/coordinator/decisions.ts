import type { ClusterAnswer, CoordinatorCommand, Requester } from '../protocol.js';
import type { ConfigRevision } from '../revision.js';

/** A coordinator changes no state but its own. It returns these, and the manager applies them in order. */
export type CoordinatorDecision =
  /** `to` may be the coordinator's own node. */
  | { readonly kind: 'command'; readonly to: string; readonly command: CoordinatorCommand }
  | { readonly kind: 'answer'; readonly requester: Requester; readonly answer: ClusterAnswer }
  /** Store a new revision of the configuration on this node, from where it is replicated. */
  | { readonly kind: 'adopt'; readonly revision: ConfigRevision }
  /** These call the methods of `PeerTable` that have the same names. */
  | { readonly kind: 'mark-down' | 'mark-fenced' | 'forget-down'; readonly node: string };

export function command(to: string, given: CoordinatorCommand): CoordinatorDecision {
  return { kind: 'command', to, command: given };
}

export function answer(requester: Requester, done: boolean): CoordinatorDecision {
  return { kind: 'answer', requester, answer: { done } };
}

export function refuse(requester: Requester, refusal: string): CoordinatorDecision {
  return { kind: 'answer', requester, answer: { refusal } };
}
