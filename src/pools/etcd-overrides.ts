// PLACEHOLDER: its owner replaces this file.
import type { Clock } from '../model/clock.js';
import type { Log } from '../model/log.js';
import type { OverrideStore } from '../model/override.js';
import type { EtcdSettings } from '../model/pool.js';

/** Undefined if these settings do not share overrides. Stopping the watch releases the connection. */
export function etcdOverrideStore(
  _settings: EtcdSettings,
  _parts: { clock: Clock; log: Log },
): OverrideStore | undefined {
  return undefined;
}
