import { ProblemList, type Problem } from './problem.js';

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** Where a part of the daemon says what happened. The sink escapes the text and never blocks. */
export interface Log extends Readonly<Record<LogLevel, (message: string) => void>> {
  /** Logs a problem, and shows it until it is cleared. Raising it again only updates what is shown. */
  readonly raise: (key: string, problem: Problem) => void;
  /** Ends a problem, and logs `message` or else that it has ended. Does nothing if it does not stand. */
  readonly clear: (key: string, message?: string) => void;
}

/** Without the daemon's list of `problems`, they are only logged. */
export function makeLog(
  write: (level: LogLevel, message: string) => void,
  problems = new ProblemList(),
  source = '',
): Log {
  return {
    debug: (message) => write('debug', message),
    info: (message) => write('info', message),
    warn: (message) => write('warn', message),
    error: (message) => write('error', message),
    raise(key, problem) {
      if (problems.raise(source, key, problem))
        write(problem.severity === 'error' ? 'error' : 'warn', problem.message);
    },
    clear(key, message) {
      const problem = problems.clear(source, key);
      if (problem) write('info', message ?? `resolved: ${problem.message}`);
    },
  };
}

/** A log whose lines and problems are all about one subject, and begin with it. */
export function logAbout(subject: string, log: Log): Log {
  const about = (message: string): string => `${subject}: ${message}`;
  return {
    ...makeLog((level, message) => log[level](about(message))),
    raise: (key, problem) => log.raise(`${key}:${subject}`, { ...problem, message: about(problem.message) }),
    clear: (key, message) => log.clear(`${key}:${subject}`, message && about(message)),
  };
}

/** Something that runs until it is stopped. No callback comes after `stop`. */
export interface Subscription {
  stop(): void;
}
