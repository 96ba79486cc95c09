import type { DaemonEvent, EventBus } from '../model/events.js';
import { serviceKey } from '../model/table.js';
import type { Clock } from '../util/clock.js';
import { formatDiagnostic } from '../util/diagnostic.js';
import type { LogLevel, Subscription } from '../util/log.js';
import type { Event } from './contract.js';
import { Feed } from './feed.js';

const EVENTS_KEPT = 10_000;
const LONGEST_MESSAGE = 2000;
const KINDS: readonly DaemonEvent['kind'][] = [
  ...(['check', 'server', 'table', 'readiness', 'outage'] as const),
  ...(['vrrp', 'phase', 'file-changed', 'reload', 'notice'] as const),
];

/** The health log's lines for an event. Those of level debug may be left out unless `verbose` is set. */
export type EventFormatter = (
  event: DaemonEvent,
  verbose: boolean,
) => readonly { readonly level: LogLevel; readonly source: string; readonly message: string }[];

/** The latest events, in the words of the log. */
export class Journal {
  /** All but level debug. */
  readonly events = new Feed<Event>(EVENTS_KEPT);
  /** Why the last reload was refused, or empty. */
  reloadError = '';
  /** Exists only while somebody follows it, as it costs something for every check. */
  private verbose: { readonly feed: Feed<Event>; followers: number } | undefined;
  private readonly subscription: Subscription;

  constructor(
    bus: EventBus,
    private readonly formatEvent: EventFormatter,
    private readonly clock: Clock,
  ) {
    this.subscription = bus.on(KINDS, (event) => this.note(event));
  }

  /** A feed that has level debug too, until `signal` aborts. */
  verboseEvents(signal: AbortSignal): Feed<Event> {
    signal.throwIfAborted();
    const verbose = (this.verbose ??= { feed: new Feed<Event>(EVENTS_KEPT), followers: 0 });
    verbose.followers++;
    signal.addEventListener('abort', () => {
      if (--verbose.followers === 0) this.verbose = undefined;
    });
    return verbose.feed;
  }

  close(): void {
    this.subscription.stop();
  }

  private note(event: DaemonEvent): void {
    if (event.kind === 'reload') {
      const error = event.diagnostics.find(({ severity }) => severity === 'error');
      this.reloadError = error ? formatDiagnostic(error) : '';
    }
    for (const { level, source, message } of this.formatEvent(event, this.verbose !== undefined)) {
      if (level === 'debug' && !this.verbose) continue;
      const entry: Event = {
        happenedAt: this.clock.wallTime(),
        level,
        kind: event.kind,
        source,
        message: message.slice(0, LONGEST_MESSAGE),
        service: 'service' in event ? serviceKey(event.service.entry.id) : '',
        server: 'server' in event ? event.server.host : '',
        address: addressIn(event),
        reasonCode: event.kind === 'server' && event.state ? event.reason.code : '',
        missed: 0,
      };
      this.verbose?.feed.add(entry);
      if (level !== 'debug') this.events.add(entry);
    }
  }
}

function addressIn(event: DaemonEvent): string {
  if ('server' in event) return event.server.address;
  return event.kind === 'table' && 'server' in event.change ? event.change.server.address : '';
}
