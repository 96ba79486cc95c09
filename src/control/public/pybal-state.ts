import type { CheckResult } from '../../model/check.js';
import type { ServerState } from '../../model/status.js';

/** PyBal has no `unknown`. Until its first verdict, a server is presumed up if it is pooled, and down if not. */
export function pybalState({ enabled, health, pooled }: ServerState): ServerState {
  return { enabled, pooled, health: health !== 'unknown' ? health : pooled ? 'up' : 'down' };
}

/** Whether IdleConnection failed because its connection broke, and not because none could be made. */
export function isLostConnection({ outcome, reason }: CheckResult): boolean {
  return outcome === 'fail' && /\blost\b/.test(reason);
}
