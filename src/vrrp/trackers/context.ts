import type { Clock } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import type { Reading } from '../tracking.js';

/** What a tracker gets for one run, which lasts until `signal` aborts. */
export interface TrackerContext {
  readonly clock: Clock;
  readonly log: Log;
  readonly signal: AbortSignal;
  /** The reading of the tracker of that name that a reload has replaced. */
  readonly earlier: Reading | undefined;
  report(reading: Reading): void;
}
