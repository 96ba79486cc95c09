// Node cannot fork, so the command starts itself again in a session of its own, and waits to hear from it.
import { spawn } from 'node:child_process';

const MARK = 'BALLAST_DETACHED';

/** Whether this process is the daemon that `startDetached` started. Ask once: its children must not inherit that. */
export function isDetached(): boolean {
  const marked = process.env[MARK] !== undefined && process.send !== undefined;
  delete process.env[MARK];
  return marked;
}

/** Passes on what the daemon prints while it starts. Resolves to 0 once it is up, or else to its exit status. */
export function startDetached(name: string, args: readonly string[]): Promise<number> {
  // The OCF agent finds the daemon by `PROGRAM CONFIG start` in its command line, with the program as it was called.
  const daemon = spawn(process.execPath, [...process.execArgv, process.argv[1] ?? '', ...args], {
    argv0: name,
    detached: true,
    env: { ...process.env, [MARK]: '1' },
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  daemon.stderr?.pipe(process.stderr, { end: false });
  return new Promise((resolve, reject) => {
    daemon.once('message', () => setImmediate(resolve, 0));
    daemon.once('error', reject);
    daemon.once('close', (status, signal) => {
      if (status === null) reject(new Error(`the daemon was ended by ${signal} while it started`));
      else resolve(status);
    });
  });
}

/** Lets the command that started this daemon return. It may have been killed meanwhile. */
export function reportUp(): void {
  if (process.connected) process.send?.('up', () => undefined);
}
