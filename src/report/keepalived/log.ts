import type { DaemonEvent, EventBus, TableEvent } from '../../model/events.js';
import type { Clock } from '../../util/clock.js';
import type { LogLevel, Subscription } from '../../util/log.js';
import { printable } from '../../util/text.js';
import { checkLevel, describeEvent, transitionLine } from '../describe.js';
import { syslogTarget } from '../ldirectord/targets.js';
import { ctime } from '../ldirectord/wording.js';
import { LogOutput, standardOutput, type LogTarget } from '../log-output.js';
import { serverAsKeepalived, serviceAsKeepalived } from './names.js';

const KINDS: readonly DaemonEvent['kind'][] = [
  ...(['check', 'server', 'table', 'readiness', 'outage', 'quorum'] as const),
  ...(['vrrp', 'phase', 'reload', 'notice'] as const),
];
const SYSLOG_LEVELS: Readonly<Record<LogLevel, number>> = { error: 3, warn: 4, info: 6, debug: 7 };

/** The names under which keepalived's three processes log. */
type Tag = 'Keepalived' | 'Keepalived_vrrp' | 'Keepalived_healthcheckers';

interface LogLine {
  readonly level: LogLevel;
  readonly message: string;
}

export interface KeepalivedLogOptions {
  /** The code of a syslog facility. Undefined leaves syslog out. */
  readonly facility: number | undefined;
  readonly toConsole: boolean;
  readonly clock: Clock;
}

/** A log in keepalived's form. The lines that people search for have its words, and Ballast's reasons follow them. */
export class KeepalivedLog {
  private readonly sinks: { output: LogOutput; frame: (tag: Tag, line: LogLine) => string }[] = [];
  private readonly subscription: Subscription;
  /** By the name of the service. */
  private readonly quorums = new Map<string, boolean>();

  constructor(events: EventBus, { facility, toConsole, clock }: KeepalivedLogOptions) {
    const now = (): string => ctime(clock.wallTime());
    const add = (target: LogTarget, frame: (tag: Tag, line: LogLine) => string): void => {
      const output = new LogOutput(target, clock, (message) =>
        frame('Keepalived', { level: 'error', message }),
      );
      this.sinks.push({ output, frame });
    };
    if (toConsole) add(standardOutput(process.stderr), (_, { message }) => `${now()}: ${message}\n`);
    if (facility !== undefined) {
      // As for keepalived, a machine without syslog is no error.
      add(
        syslogTarget(clock, () => undefined, { dropsWithoutReader: true }),
        (tag, { level, message }) =>
          `<${facility * 8 + SYSLOG_LEVELS[level]}>${now().slice(4, 19)} ${tag}[${process.pid}]: ${message}\n`,
      );
    }
    this.subscription = events.on(KINDS, (event) => {
      if (this.isRepeat(event)) return;
      for (const line of linesFor(event)) this.write(tagOf(event), line);
    });
  }

  write(tag: Tag, { level, message }: LogLine): void {
    for (const { output, frame } of this.sinks)
      output.write(frame(tag, { level, message: printable(message) }));
  }

  async close(): Promise<void> {
    this.subscription.stop();
    await Promise.all(this.sinks.map(({ output }) => output.close()));
  }

  /** The director tells each quorum again after a reload. */
  private isRepeat(event: DaemonEvent): boolean {
    if (event.kind !== 'quorum') return false;
    const name = serviceAsKeepalived(event.service);
    const before = this.quorums.get(name);
    this.quorums.set(name, event.held);
    return before === event.held;
  }
}

function tagOf(event: DaemonEvent): Tag {
  if (event.kind === 'vrrp' || (event.kind === 'notice' && event.source === 'vrrp')) return 'Keepalived_vrrp';
  return 'service' in event ? 'Keepalived_healthcheckers' : 'Keepalived';
}

function linesFor(event: DaemonEvent): LogLine[] {
  const info = (...messages: string[]): LogLine[] => messages.map((message) => ({ level: 'info', message }));
  switch (event.kind) {
    case 'vrrp':
      return info(
        transitionLine(event),
        ...(event.reason ? [`(${event.name}) Reason: ${event.reason}`] : []),
      );
    case 'table':
      return info(...tableLines(event));
    case 'quorum':
      return info(`${event.held ? 'Gained' : 'Lost'} quorum for VS ${serviceAsKeepalived(event.service)}`);
    case 'check':
      return checkLevel(event) === 'debug' ? [] : inOwnWords(event);
    case 'reload':
      return [
        ...info('Reloading ...'),
        ...inOwnWords(event),
        ...(event.config ? info('Reload complete') : []),
      ];
    default:
      return inOwnWords(event);
  }
}

function inOwnWords(event: DaemonEvent): LogLine[] {
  return describeEvent(event)
    .filter(({ level }) => level !== 'debug')
    .map(({ level, source, message }) => ({
      level,
      message: source === 'vrrp' ? message : `${source}: ${message}`,
    }));
}

function tableLines({ service, change, previous, role }: TableEvent): string[] {
  if (!('server' in change)) return [];
  const [server, where] = [serverAsKeepalived(change.server, service), `VS ${serviceAsKeepalived(service)}`];
  const what = `${role === 'fallback' ? 'sorry server' : 'service'} ${server}`;
  const [before, after] = [previous?.weight ?? 0, change.server.weight];
  if (change.kind === 'delete-server') return [`Removing ${what} from ${where}`];
  if (change.kind === 'add-server') return after > 0 ? [`Adding ${what} to ${where}`] : [];
  if (before === after) return [];
  if (before === 0) return [`Enabling ${what} to ${where}`];
  return [
    after === 0
      ? `Disabling ${what} from ${where}`
      : `Changing weight from ${before} to ${after} for active ${what} of ${where}`,
  ];
}
