import type { Resolver } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { Poller } from './poller.js';
import { TimerWheel } from './timer-wheel.js';

export interface CheckRunnerDependencies {
  readonly clock: Clock;
  readonly log: Log;
  readonly resolver: Resolver;
  /** Whether `checkpath=vip` may set the sysctls that it needs. Without this, it may not. */
  readonly maySetSysctls?: () => boolean;
}

/** A resource that checks share, such as the cache of TLS contexts. */
interface SharedResource {
  close(): Promise<void> | void;
}

/** The clock, timers, poller and other resources that all checks of one runner share. */
export class CheckRuntime {
  readonly clock: Clock;
  readonly timers: TimerWheel;
  readonly poller = new Poller();
  private readonly resources = new Map<unknown, SharedResource>();

  constructor(readonly dependencies: CheckRunnerDependencies) {
    this.clock = dependencies.clock;
    this.timers = new TimerWheel(dependencies.clock);
  }

  /** The one instance of a class, made when it is first needed. */
  shared<Kind extends SharedResource>(kind: new (runtime: CheckRuntime) => Kind): Kind {
    const resource = (this.resources.get(kind) as Kind | undefined) ?? new kind(this);
    this.resources.set(kind, resource);
    return resource;
  }

  async close(): Promise<void> {
    this.timers.close();
    for (const resource of this.resources.values()) await resource.close();
    // The poller closes last, as a resource may read until it is closed.
    this.poller.close();
  }
}
