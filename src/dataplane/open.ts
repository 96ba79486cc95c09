// PLACEHOLDER: its owner replaces this file.
import type { Clock } from '../model/clock.js';
import type { Dataplane } from '../model/dataplane.js';
import type { Log } from '../model/log.js';

export type DataplaneKind = 'ipvs' | 'proxy' | 'dry-run';

export async function openDataplane(
  _kind: DataplaneKind,
  _parts: { clock: Clock; log: Log },
): Promise<Dataplane> {
  throw new Error('not written yet');
}
