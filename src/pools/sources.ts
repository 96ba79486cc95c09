// PLACEHOLDER: its owner replaces this file.
import type { Clock } from '../model/clock.js';
import type { Log } from '../model/log.js';
import type { EtcdSettings, PoolSources, Resolver } from '../model/pool.js';

export interface PoolSourceParts {
  readonly clock: Clock;
  readonly log: Log;
  readonly resolver: Resolver;
  /** Where the last good pools are saved. Undefined for a command that saves nothing. */
  readonly stateDir: string | undefined;
  readonly etcd: EtcdSettings | undefined;
}

export function createPoolSources(_parts: PoolSourceParts): PoolSources {
  const missing = (): never => {
    throw new Error('not written yet');
  };
  return { watch: missing, once: missing, close: async () => undefined };
}
