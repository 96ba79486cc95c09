import { systemClock } from '#src/linux/clock.js';
import { createResolver } from '#src/pools/resolver.js';
import { createPoolSources } from '#src/pools/sources.js';
import { recordingLog } from './log.js';
import { eventually, waitFor } from './wait.js';

/** A pool file for `{ host: weight }`. A negative weight stands for a disabled server. */
export function poolLines(weights) {
  const line = ([host, weight]) =>
    `{ 'host': '${host}', 'weight': ${Math.abs(weight)}, 'enabled': ${weight < 0 ? 'False' : 'True'} }\n`;
  return Object.entries(weights).map(line).join('');
}

/** The other way round, from a pool's entries. */
export function weightsOf(entries) {
  return Object.fromEntries(entries.map(({ host, weight, enabled }) => [host, enabled ? weight : -weight]));
}

/** A value as conftool stores it. */
export const conftool = (pooled, weight = 10) => JSON.stringify({ pooled, weight });

/** Follows a pool as a daemon does. `delivered` holds every pool that was handed out. */
export function followPool(t, url, { stateDir, etcd, guard, resolver } = {}) {
  const [clock, log, delivered] = [systemClock, recordingLog(), []];
  // Nothing listens on the discard port, so no query leaves this machine.
  resolver ??= createResolver({ clock, servers: ['127.0.0.1:9'] });
  const sources = createPoolSources({ clock, log, resolver, stateDir, etcd });
  t.teardown(() => {
    if (!t.passing()) t.comment(log.lines.join('\n'));
    return sources.close();
  });
  const watch = sources.watch({ url, family: 4, guard }, (members) => delivered.push(members));
  return {
    sources,
    log,
    delivered,
    health: () => watch.health(),
    becomes: (what, weights) => eventually(t, what, () => weightsOf(delivered.at(-1)), weights),
    async complains(pattern) {
      const problem = () => {
        if (pattern.test(watch.health().problem)) return watch.health().problem;
        throw new Error(`its problem is ${watch.health().problem}`);
      };
      t.match(await waitFor(`the problem ${pattern}`, problem), pattern, `it reports ${pattern}`);
    },
    recovers: () => eventually(t, 'the problem ends', () => watch.health().problem, undefined),
  };
}
