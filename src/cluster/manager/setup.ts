/** What is fixed for the life of a manager, and the times that follow from it. */
import type { HaConfig } from '../../heartbeat/public/ha-files.js';
import type { ClusterSettings } from '../public/cluster-settings.js';
import type { Agent } from '../public/resources.js';
import type { ConfigRevision } from './revision.js';

const SHORTEST_GRACE_MS = 500;
/** Enough to connect to etcd and win the lease, after the other node's head start. */
const TIE_BREAKER_GRACE_MS = 2000;

export interface ManagerSetup {
  readonly node: string;
  readonly haCf: Pick<HaConfig, 'keepaliveMs' | 'deadtimeMs' | 'autoFailback' | 'autojoin' | 'stonith'>;
  readonly settings: ClusterSettings;
  /** For how long the heartbeat thread keeps sending while the main thread is stuck. */
  readonly hangMs: number;
  /** After how long the watchdog resets a silent node. Undefined without a watchdog. */
  readonly watchdogMs: number | undefined;
  /** Whether the agent runs inside the daemon. Its resources then stop at once, and end with the daemon. */
  readonly isBuiltIn: (agent: Agent) => boolean;
  /** The file that a `set-aside` effect writes this revision to. */
  readonly setAsidePath: (revision: ConfigRevision) => string;
  /** For the random delay of a fence device, and for the key of a term. */
  readonly random: () => number;
}

/** For how long a node keeps its resources without quorum, so that an election stops nothing. */
export function graceMs({ haCf, settings }: ManagerSetup): number {
  const shortestMs = settings.tieBreaker === undefined ? SHORTEST_GRACE_MS : TIE_BREAKER_GRACE_MS;
  return Math.max(shortestMs, Math.min(haCf.deadtimeMs, 4 * haCf.keepaliveMs));
}

/**
 * The longest time from the moment that a partition has quorum without a node, until that node begins to stop its
 * resources. The node's coordinator may take deadtime to notice that it has lost votes, and the node may take as long
 * again to notice that it has lost its coordinator. Without fencing, "never two owners" rests on this time.
 */
export function quorumLossDetectionMs(setup: ManagerSetup): number {
  const { deadtimeMs, keepaliveMs } = setup.haCf;
  return 2 * (deadtimeMs + 3 * keepaliveMs) + graceMs(setup);
}
