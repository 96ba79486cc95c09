import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Clock } from '../util/clock.js';
import { errorCode } from '../util/text.js';

const MOST_OUTPUT_CHARACTERS = 1024 * 1024;
// A daemon that the program started may hold its output open for ever.
const LAST_OUTPUT_MS = 50;

export interface ProgramOptions {
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly env?: NodeJS.ProcessEnv;
  readonly input?: string;
  /** The default is the root folder. */
  readonly cwd?: string;
  readonly signal?: AbortSignal | undefined;
  readonly uid?: number;
  readonly gid?: number;
  /** Give it no pipes, so that a daemon which it starts can go on writing when this process has ended. */
  readonly discardsOutput?: boolean;
}

export interface ProgramResult {
  /** Undefined unless it exited by itself. */
  readonly status: number | undefined;
  /** Why there is no status: `timeout`, `aborted`, a signal's name, or the errno name of a failed start. */
  readonly failure: string | undefined;
  /** The last megabyte of each. */
  readonly stdout: string;
  readonly stderr: string;
}

/** Runs a program without a shell. A timeout or an abort kills its whole process group. Never rejects. */
export function runToEnd(
  file: string,
  args: readonly string[],
  options: ProgramOptions,
): Promise<ProgramResult> {
  if (options.signal?.aborted) return Promise.resolve(notRun('aborted'));
  try {
    return supervise(file, args, options);
  } catch (error) {
    return Promise.resolve(notRun(errorCode(error) ?? 'EINVAL'));
  }
}

/** Signals the process group of a child that was started with `detached`. */
export function signalGroup(leader: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-leader, signal);
  } catch {
    // All of its processes have ended.
  }
}

function notRun(failure: string): ProgramResult {
  return { status: undefined, failure, stdout: '', stderr: '' };
}

function supervise(file: string, args: readonly string[], options: ProgramOptions): Promise<ProgramResult> {
  const { clock, timeoutMs, env, input, signal, uid, gid, cwd = '/' } = options;
  const child = spawn(file, args, {
    env,
    uid,
    gid,
    cwd,
    detached: true,
    stdio: options.discardsOutput ? 'ignore' : 'pipe',
  });
  const [stdout, stderr] = [collect(child.stdout), collect(child.stderr)];
  child.stdin?.on('error', () => undefined).end(input);
  let killedFor: string | undefined;
  const kill = (cause: string): void => {
    killedFor ??= cause;
    if (child.pid !== undefined) signalGroup(child.pid, 'SIGKILL');
  };
  const abort = (): void => kill('aborted');
  let timer = clock.after(timeoutMs, () => kill('timeout'));
  signal?.addEventListener('abort', abort);
  return new Promise((resolve) => {
    const finish = (status: number | null, failure: string | null | undefined): void => {
      timer.cancel();
      signal?.removeEventListener('abort', abort);
      const cause = status === null ? (killedFor ?? failure ?? 'unknown') : undefined;
      resolve({ status: status ?? undefined, failure: cause, stdout: stdout(), stderr: stderr() });
    };
    child.once('error', (error) => finish(null, errorCode(error)));
    child.once('close', finish);
    child.once('exit', (status, name) => {
      timer.cancel();
      signal?.removeEventListener('abort', abort);
      timer = clock.after(LAST_OUTPUT_MS, () => setImmediate(finish, status, name));
    });
  });
}

/** Gathers text until the result is called. What follows is read and dropped, so the writer gets no SIGPIPE. */
function collect(stream: Readable | null): () => string {
  let text = '';
  let wanted = true;
  stream?.setEncoding('utf8').on('error', () => undefined);
  stream?.on('data', (chunk: string) => {
    if (wanted) text = (text + chunk).slice(-MOST_OUTPUT_CHARACTERS);
  });
  return () => {
    wanted = false;
    (stream as Socket | null)?.unref();
    return text;
  };
}
