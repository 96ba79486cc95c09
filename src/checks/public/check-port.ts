import type { Check } from '../../model/check.js';

/** A suffix for a log line that names a server by `shownPort`. It is empty unless the check went to another port. */
export function otherPortOf({ spec: { probe }, port }: Check, shownPort: number): string {
  const portless = probe.kind === 'ping' || probe.kind === 'command' || probe.kind === 'file' || port === 0;
  return portless || port === shownPort ? '' : ` (check port ${port})`;
}
