import type { Check } from '../../model/check.js';

/** Words to add to a line that names a server by `shownPort`, if the check went to another port. */
export function otherPortOf({ spec: { probe }, port }: Check, shownPort: number): string {
  const portless = probe.kind === 'ping' || probe.kind === 'command' || port === 0;
  return portless || port === shownPort ? '' : ` (check port ${port})`;
}
