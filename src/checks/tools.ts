import type { Resolver } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { Poller } from './poller.js';
import { Timeline } from './timeline.js';

export interface RunnerParts {
  readonly clock: Clock;
  readonly log: Log;
  readonly resolver: Resolver;
  /** Whether `checkpath=vip` may set the sysctls that it needs. Without this, it may not. */
  readonly maySetSysctls?: () => boolean;
}

/** Something that all checks of some kind share. */
interface Facility {
  close(): Promise<void> | void;
}

/** What the checks of one runner have in common. */
export class Tools {
  readonly clock: Clock;
  readonly timeline: Timeline;
  readonly poller = new Poller();
  private readonly facilities = new Map<unknown, Facility>();

  constructor(readonly parts: RunnerParts) {
    this.clock = parts.clock;
    this.timeline = new Timeline(parts.clock);
  }

  /** The one instance of a class, made when it is first needed. */
  shared<Kind extends Facility>(kind: new (tools: Tools) => Kind): Kind {
    const facility = (this.facilities.get(kind) as Kind | undefined) ?? new kind(this);
    this.facilities.set(kind, facility);
    return facility;
  }

  async close(): Promise<void> {
    this.timeline.close();
    for (const facility of this.facilities.values()) await facility.close();
    // Until here, a facility may still be reading.
    this.poller.close();
  }
}
