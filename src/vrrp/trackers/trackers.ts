import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { trackedKey, type Tracker } from '../public/config.js';
import type { Reading, Readings } from '../tracking.js';
import type { TrackerContext } from './context.js';
import { trackFile } from './file.js';
import { trackProcess } from './process.js';
import { trackScript } from './script.js';

/** Runs the scripts, and watches the files and processes, that instances track. A reload keeps their readings. */
export class Trackers {
  private readonly running = new Map<string, { readonly tracker: Tracker; readonly end: AbortController }>();
  private readonly readings = new Map<string, Reading>();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly onChange: (readings: Readings) => void,
  ) {}

  configure(trackers: readonly Tracker[]): void {
    const wanted = new Map(trackers.map((tracker) => [trackedKey(tracker), tracker]));
    for (const [key, { tracker, end }] of this.running) {
      if (isDeepStrictEqual(tracker, wanted.get(key))) continue;
      end.abort();
      this.running.delete(key);
      if (tracker.kind === 'script') this.log.clear(`script:${tracker.name}`);
      if (!wanted.has(key)) this.readings.delete(key);
    }
    for (const [key, tracker] of wanted) if (!this.running.has(key)) this.start(key, tracker);
    this.onChange(this.readings);
  }

  close(): void {
    for (const { end } of this.running.values()) end.abort();
    this.running.clear();
  }

  private start(key: string, tracker: Tracker): void {
    const end = new AbortController();
    this.running.set(key, { tracker, end });
    const context: TrackerContext = {
      clock: this.clock,
      log: this.log,
      signal: end.signal,
      earlier: this.readings.get(key),
      report: (reading) => {
        if (end.signal.aborted || isDeepStrictEqual(reading, this.readings.get(key))) return;
        this.onChange(this.readings.set(key, reading));
      },
    };
    if (tracker.kind === 'script') void trackScript(tracker, context);
    else if (tracker.kind === 'file') void trackFile(tracker, context);
    else void trackProcess(tracker, context);
  }
}
