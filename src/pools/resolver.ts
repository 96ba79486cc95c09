// PLACEHOLDER: its owner replaces this file.
import { lookup } from 'node:dns/promises';
import type { Clock } from '../model/clock.js';
import type { Resolver } from '../model/pool.js';

export function createResolver(_parts: { clock: Clock }): Resolver {
  return {
    resolve: async (host, family) => ({
      addresses: [(await lookup(host, { family })).address],
      ttlMs: 60_000,
    }),
    reverse: async () => [],
  };
}
