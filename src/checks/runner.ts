// PLACEHOLDER: its owner replaces this file.
import type { CheckRunner } from '../model/check.js';
import type { Clock } from '../model/clock.js';
import type { Log } from '../model/log.js';
import type { Resolver } from '../model/pool.js';

export function createCheckRunner(_parts: { clock: Clock; log: Log; resolver: Resolver }): CheckRunner {
  throw new Error('not written yet');
}
