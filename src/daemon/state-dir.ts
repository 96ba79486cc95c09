import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';

export const SYSTEM_STATE_DIR = '/var/lib/ballast';

/** Where the control socket and all saved state live, unless `--state-dir` says otherwise. */
export function defaultStateDir(): string {
  if (process.geteuid?.() === 0) return SYSTEM_STATE_DIR;
  const xdg = process.env.XDG_STATE_HOME;
  return join(xdg !== undefined && isAbsolute(xdg) ? xdg : join(homedir(), '.local/state'), 'ballast');
}

/** The folder that the environment names for clients. The daemon sets it for the programs that it starts. */
export function namedStateDir(): string | undefined {
  return process.env.BALLAST_STATE_DIR || undefined;
}
