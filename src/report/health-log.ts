import { pino, type DestinationStream, type Logger } from 'pino';
import type { DaemonEvent, EventBus } from '../model/events.js';
import type { Clock } from '../util/clock.js';
import type { LogLevel } from '../util/log.js';
import { printable } from '../util/text.js';
import { checkLevel, describeEvent } from './describe.js';
import { LogOutput, type LogTarget } from './log-output.js';
import { describeAsPybal } from './pybal-lines.js';

export interface LogStyle {
  readonly format: 'text' | 'json';
  /** `debug` shows every check and every write to the table. */
  readonly level: LogLevel;
}

const KINDS: readonly DaemonEvent['kind'][] = [
  ...(['check', 'server', 'table', 'readiness', 'outage'] as const),
  ...(['vrrp', 'phase', 'file-changed', 'reload', 'notice'] as const),
];

/** Writes a line for each event until it is closed. */
export function openHealthLog(
  events: EventBus,
  target: LogTarget,
  style: LogStyle,
  clock: Clock,
): { close(): Promise<void> } {
  const output = new LogOutput(target, clock, (message) => {
    let loss = '';
    createLogger({ ...style, level: 'error' }, clock, (line) => (loss = line)).error(
      { source: 'log' },
      '%s',
      message,
    );
    return loss;
  });
  const logger = createLogger(style, clock, (line) => output.write(line));
  const verbose = style.level === 'debug';
  const subscription = events.on(KINDS, (event) => {
    const entries =
      describeAsPybal(event, verbose) ?? (verbose || !isRoutine(event) ? describeEvent(event) : []);
    for (const { level, source, message, fields } of entries) {
      logger[level]({ source, event: event.kind, ...(style.format === 'json' && fields) }, '%s', message);
    }
  });
  return {
    close() {
      subscription.stop();
      return output.close();
    },
  };
}

/** Nearly all events are routine results, which must cost next to nothing. */
function isRoutine(event: DaemonEvent): boolean {
  return event.kind === 'table' || (event.kind === 'check' && checkLevel(event) === 'debug');
}

function createLogger({ format, level }: LogStyle, clock: Clock, write: (line: string) => void): Logger {
  const destination: DestinationStream = {
    write: format === 'json' ? write : (json) => write(asText(json)),
  };
  return pino(
    {
      level,
      base: null,
      timestamp: () => `,"time":"${new Date(clock.wallTime()).toISOString()}"`,
      formatters: { level: (label) => ({ level: label }) },
    },
    destination,
  );
}

function asText(json: string): string {
  const { time, level, source, msg } = JSON.parse(json) as Record<
    'time' | 'level' | 'source' | 'msg',
    string
  >;
  return `${time} ${level.toUpperCase().padEnd(5)} ${printable(`[${source}] ${msg}`)}\n`;
}
