import { SYSLOG_FACILITIES } from '../../model/alerts.js';
import type { Service } from '../../model/config.js';
import type { DaemonEvent, EventBus } from '../../model/events.js';
import type { Clock } from '../../util/clock.js';
import type { Subscription } from '../../util/log.js';
import { printable } from '../../util/text.js';
import { describeEvent } from '../describe.js';
import { LogOutput, standardOutput, type LogTarget } from '../log-output.js';
import { fileTarget, syslogTarget } from './targets.js';
import { ctime, diagnosticLine, softFailureLine, TableWording } from './wording.js';

const SYSLOG_INFO = 6;
const KINDS = ['check', 'server', 'table', 'outage', 'file-changed', 'reload', 'notice'] as const;

export interface LdirectordLogOptions {
  /** A path or a syslog facility, as `logfile=` gives it; or where a daemon in the foreground logs. */
  readonly destination: string | { readonly foreground: 'supervised' | 'debug' };
  /** The name of the instance, as in its pid file. */
  readonly name: string;
  readonly clock: Clock;
  /** The log cannot be written for now. It keeps trying. */
  readonly onError: (message: string) => void;
  /** Leaves out the services of other files. */
  readonly covers?: (service: Service) => boolean;
}

/** A log in ldirectord's form and words. What ldirectord has no words for is written as `SOURCE: message`. */
export class LdirectordLog {
  private readonly wording = new TableWording();
  private readonly subscription: Subscription;
  private readonly verbose: boolean;
  private destination: LdirectordLogOptions['destination'];
  private sink: { output: LogOutput; frame: (message: string) => string };

  constructor(
    events: EventBus,
    private readonly options: LdirectordLogOptions,
  ) {
    const destination = (this.destination = options.destination);
    this.verbose = typeof destination !== 'string' && destination.foreground === 'debug';
    this.sink = this.openSink();
    this.subscription = events.on(KINDS, (event) => {
      if ('service' in event && options.covers?.(event.service) === false) return;
      for (const message of this.messagesFor(event)) this.write(message);
    });
  }

  write(message: string): void {
    this.sink.output.write(this.sink.frame(printable(message)));
  }

  /** Follows a change of `logfile=`. A log in the foreground stays there. */
  moveTo(destination: string): void {
    if (typeof this.destination !== 'string' || this.destination === destination) return;
    void this.sink.output.close();
    this.destination = destination;
    this.sink = this.openSink();
  }

  close(): Promise<void> {
    this.subscription.stop();
    return this.sink.output.close();
  }

  private openSink(): LdirectordLog['sink'] {
    const { destination } = this;
    const { clock, name, onError } = this.options;
    const now = (): string => ctime(clock.wallTime());
    const sink = (target: LogTarget, prefix: () => string): LdirectordLog['sink'] => {
      const frame = (message: string): string => `${prefix()}${message}\n`;
      return { output: new LogOutput(target, clock, frame), frame };
    };
    if (typeof destination !== 'string') {
      return this.verbose
        ? sink(standardOutput(process.stderr), () => '')
        : sink(standardOutput(), () => `[${now()}] `);
    }
    const reportFailure = (cause: string): void => onError(`cannot log to ${destination}: ${cause}`);
    const facility = SYSLOG_FACILITIES.get(destination);
    if (facility === undefined) {
      return sink(fileTarget(destination, reportFailure), () => `[${now()}|${name}|${process.pid}] `);
    }
    const priority = facility * 8 + SYSLOG_INFO;
    return sink(
      syslogTarget(clock, reportFailure),
      () => `<${priority}>${now().slice(4, 19)} ldirectord[${process.pid}]: `,
    );
  }

  private messagesFor(event: DaemonEvent): string[] {
    switch (event.kind) {
      case 'table':
        return this.wording.linesFor(event).map(({ text, readded }) => (readded ? `Readd ${text}` : text));
      case 'check': {
        const soft = softFailureLine(event);
        return [...(this.verbose ? this.inOwnWords(event) : []), ...(soft === undefined ? [] : [soft])];
      }
      case 'file-changed':
        return [`Configuration file '${event.path}' has changed on disk`];
      case 'reload':
        return [
          ...(event.by === 'SIGHUP' ? ['Reloading Linux Director Daemon config on signal'] : []),
          ...(event.by === 'autoreload' ? [' - reread new configuration'] : []),
          ...event.diagnostics.filter(({ severity }) => severity !== 'note').map(diagnosticLine),
          ...this.inOwnWords({ ...event, diagnostics: [] }),
        ];
      case 'server':
        // The table's line says that a server is in. This one adds why it is not.
        return event.state?.pooled && event.reason.code !== 'held-by-threshold' ? [] : this.inOwnWords(event);
      default:
        return this.inOwnWords(event);
    }
  }

  private inOwnWords(event: DaemonEvent): string[] {
    return describeEvent(event)
      .filter(({ level }) => this.verbose || level !== 'debug')
      .map(({ source, message }) => `${source}: ${message}`);
  }
}
