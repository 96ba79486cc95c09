import type { LiveServer } from '../model/dataplane.js';
import type { ServerStatus } from '../model/status.js';
import type { ServerEntry } from '../model/table.js';
import { because } from './reasons.js';

/** The fallback as `status` shows it. It is never checked, so it counts as up. */
export function fallbackStatus(
  { address, port, method, weight }: ServerEntry,
  active: boolean,
  since: number,
  live: LiveServer | undefined,
): ServerStatus {
  return {
    host: address,
    address,
    port,
    method,
    role: 'fallback',
    configuredWeight: weight,
    enabled: true,
    health: 'up',
    pooled: active,
    weight: active ? weight : undefined,
    reason: active ? because.fallbackActive : because.fallbackIdle,
    since,
    checks: [],
    overrides: [],
    live: active ? live : undefined,
  };
}
