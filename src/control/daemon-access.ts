import type { BgpCommands, BgpStatus } from '../bgp/public/bgp.js';
import type { ClusterAccess } from '../cluster/public/access.js';
import type { DirectorCommands, DirectorView, ReloadOutcome } from '../model/status.js';
import type { Clock } from '../util/clock.js';
import type { StandingProblem } from '../util/problem.js';
import type { VrrpAccess } from '../vrrp/public/status.js';
import type { Finding } from './contract.js';
import type { Journal } from './journal.js';
import type { Snapshots } from './snapshots.js';

/** The daemon, as the API, the metrics and the dashboard see it. */
export interface DaemonAccess {
  readonly clock: Clock;
  readonly version: string;
  readonly dataplane: string;
  /** Wall time. */
  readonly startedAt: number;
  readonly director: DirectorView & DirectorCommands;
  readonly snapshots: Snapshots;
  readonly journal: Journal;
  readonly cluster: ClusterAccess | undefined;
  problems(): readonly StandingProblem[];
  configPaths(): readonly string[];
  /** Whether a pybal.conf is in force, so that PyBal's routes and metric names are served too. */
  isPybal(): boolean;
  bgpStatus(): BgpStatus | undefined;
  bgpCommands(): BgpCommands | undefined;
  vrrp(): VrrpAccess | undefined;
  descriptors(): Promise<{ readonly open: number | undefined; readonly limit: number }>;
  reload(by: string): Promise<ReloadOutcome>;
  diagnose(): Promise<readonly Finding[]>;
}
