import type { Diagnostic } from '../util/diagnostic.js';
import type { Subscription } from '../util/log.js';
import type { Endpoint } from './address.js';
import type { DaemonPhase } from './alerts.js';
import type { CheckResult } from './check.js';
import type { Service } from './config.js';
import type { LiveServer, TrafficCounters } from './dataplane.js';
import type { Override, ServerSelector } from './override.js';
import type { PoolHealth } from './pool.js';
import type { ForwardingMethod, TableService } from './table.js';

/** `partially up` is down with at least one check passing. `unknown` is before the first verdict. */
export type Health = 'up' | 'partially up' | 'down' | 'unknown';

export interface ServerState {
  /** Not taken out by its pool, the maintenance folder or an operator. */
  readonly enabled: boolean;
  readonly health: Health;
  /** Meant to get new connections. */
  readonly pooled: boolean;
}

/** Such as `enabled/up/pooled`. */
export function formatState({ enabled, health, pooled }: ServerState): string {
  return `${enabled ? 'enabled' : 'disabled'}/${health}/${pooled ? 'pooled' : 'not pooled'}`;
}

/** Why a server is or is not getting traffic. */
export type ReasonCode =
  | 'healthy'
  | 'unchecked'
  | 'adopted'
  | 'slow-start'
  | 'held-by-threshold'
  | 'weight-override'
  | 'fallback-active'
  | 'fallback-idle'
  | 'awaiting-check'
  | 'check-failed'
  | 'flapping'
  | 'standby'
  | 'no-quorum'
  | 'unresolved'
  | 'duplicate'
  | 'disabled'
  | 'maintenance'
  | 'depooled'
  | 'draining'
  | 'drained'
  | 'hand-edit'
  | 'zero-weight';

export interface Reason {
  readonly code: ReasonCode;
  /** The one sentence that the log, status, the dashboard and the API all show. */
  readonly text: string;
}

export interface CheckStatus {
  readonly name: string;
  readonly verdict: 'up' | 'down' | 'unknown';
  readonly last: CheckResult | undefined;
  /** Wall time of `last`. */
  readonly lastAt: number | undefined;
  /** Wall time from which all results were inconclusive. Set only once that has lasted long enough to report. */
  readonly inconclusiveSince: number | undefined;
  readonly passes: number;
  readonly failures: number;
  readonly timesUp: number;
  readonly timesDown: number;
}

/** `address` is empty while the name has not resolved. `port` is the table's. */
export interface ServerStatus extends Endpoint, ServerState {
  readonly host: string;
  readonly role: 'real' | 'fallback';
  readonly method: ForwardingMethod;
  readonly configuredWeight: number;
  /** The weight it should have in the table; undefined if it should not be there. */
  readonly weight: number | undefined;
  readonly reason: Reason;
  /** Wall time at which the reason's code last changed. */
  readonly since: number;
  readonly checks: readonly CheckStatus[];
  readonly overrides: readonly Override[];
  /** Its entry at the last read-back. */
  readonly live: LiveServer | undefined;
}

export interface ServiceReadiness {
  readonly key: string;
  readonly service: Service;
  /** The table has been read back, and has a server or fallback to send to. */
  readonly ready: boolean;
  readonly reason: string;
}

export interface ServiceStatus extends ServiceReadiness {
  readonly servers: readonly ServerStatus[];
  readonly pool: PoolHealth | undefined;
  /** How often the threshold has kept a failed server in. */
  readonly timesHeld: number;
  /** Why the table is not as wanted, while a write keeps failing. */
  readonly tableError: string | undefined;
  readonly traffic: TrafficCounters | undefined;
}

export interface DirectorView {
  readonly phase: DaemonPhase;
  readiness(): ServiceReadiness[];
  /** Costs in proportion to the number of servers. */
  status(): ServiceStatus[];
  /** Reads the table now, so that `status` has current connection counts. */
  refresh(): Promise<void>;
  /**
   * Calls back, never synchronously, once a service's table holds every server that is up, or after 5 s. `first` waits
   * for the checks that have had no result yet. `again` runs them all at once, for a director that may have been cut off.
   */
  awaitChecks(key: string, which: 'first' | 'again', onDone: () => void): Subscription;
  /** Our services as the data plane has them now. */
  liveTable(): Promise<TableService[]>;
}

export interface OverrideRequest {
  readonly action: 'pool' | Override['action'];
  readonly selector: ServerSelector;
  /** For `weight`. Undefined goes back to the configured weight. */
  readonly weight?: number;
  readonly reason: string;
  readonly by: string;
  /** Lift the override after this long. */
  readonly forMs?: number;
  /** For `drain`: delete the server after this long, whatever is still open. */
  readonly drainTimeoutMs?: number;
  /** Go below the depool threshold. */
  readonly force: boolean;
}

/** A command that was understood and not carried out. */
export class Refusal extends Error {
  constructor(
    readonly kind: 'no-such-server' | 'below-threshold' | 'invalid' | 'unavailable',
    message: string,
  ) {
    super(message);
  }
}

export interface DirectorCommands {
  /** Resolves once the table has changed, with the services cut down to the servers concerned. */
  override(request: OverrideRequest): Promise<ServiceStatus[]>;
}

export interface ReloadOutcome {
  /** False if the files were refused, and nothing changed. */
  readonly applied: boolean;
  readonly diagnostics: readonly Diagnostic[];
  /** What differs from the config before, a line each. */
  readonly changes: readonly string[];
  /** What could not be put in force, such as a service that the data plane refuses. The rest is. */
  readonly failures?: readonly string[];
}
