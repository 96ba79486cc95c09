import type { DaemonPhase } from '../model/alerts.js';
import type { Server } from '../model/config.js';
import type { Dataplane } from '../model/dataplane.js';
import type { EventBus } from '../model/events.js';
import type { PoolSources } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import type { SharedChecks } from './health.js';
import type { Overrides } from './overrides.js';
import type { Sysctls } from './sysctls.js';

/** The name of the file that takes a server out, if there is one. */
export type MaintenanceLookup = (server: Server) => string | undefined;

/** What the services of one director share. */
export interface ServiceContext {
  readonly clock: Clock;
  readonly events: EventBus;
  readonly dataplane: Dataplane;
  readonly pools: PoolSources;
  readonly sharedChecks: SharedChecks;
  readonly overrides: Overrides;
  readonly sysctls: Sysctls;
  phase: DaemonPhase;
  maintenance: MaintenanceLookup;
  /** Lets timers and sockets run, if the director has had the thread for a while. */
  yieldIfDue(): Promise<void> | undefined;
}
