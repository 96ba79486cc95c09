export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** Where a part of the daemon says what happened. The sink escapes the text and never blocks. */
export type Log = Readonly<Record<LogLevel, (message: string) => void>>;

export function makeLog(write: (level: LogLevel, message: string) => void): Log {
  return {
    debug: (message) => write('debug', message),
    info: (message) => write('info', message),
    warn: (message) => write('warn', message),
    error: (message) => write('error', message),
  };
}

/** Something that runs until it is stopped. No callback comes after `stop`. */
export interface Subscription {
  stop(): void;
}
