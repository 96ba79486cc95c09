/** When a node's watchdog cannot take the place of a fence device, although the properties ask for that. */
import type { PeerNode } from './peers.js';
import type { ClusterView } from './view.js';

/** Why the reset of a lost node cannot be counted on. Undefined if it can. */
export function whyNoWatchdogReset(
  { name, lastReport }: PeerNode,
  { node, facts }: ClusterView,
): string | undefined {
  if (lastReport?.watchdog === false) return `the ha.cf of ${name} names no watchdog`;
  // The time to wait follows from the period of this node's own watchdog.
  return facts.setup.watchdogMs === undefined ? `the ha.cf of ${node} names no watchdog` : undefined;
}

/** A notice for each node that lacks a watchdog, so that the operator learns of it before the node is lost. */
export function missingWatchdogs({ quorum, reports }: ClusterView): string[] {
  if (!quorum.allowsWatchdogFencing) return [];
  return [...reports]
    .filter(([, report]) => !report.watchdog)
    .map(
      ([name]) =>
        `watchdog fencing has no effect on ${name}: its ha.cf names no watchdog. If ${name} is lost, its resources wait for a fence device or for "ballast ha stonith confirm ${name}"`,
    );
}
