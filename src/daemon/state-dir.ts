import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';

/** Where the control socket and all saved state live, unless `--state-dir` says otherwise. */
export function defaultStateDir(): string {
  if (process.geteuid?.() === 0) return '/var/lib/ballast';
  const xdg = process.env.XDG_STATE_HOME;
  return join(xdg !== undefined && isAbsolute(xdg) ? xdg : join(homedir(), '.local/state'), 'ballast');
}
