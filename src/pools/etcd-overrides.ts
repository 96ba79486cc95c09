import { isDeepStrictEqual } from 'node:util';
import { OVERRIDE, overrideKey, type Override, type OverrideStore } from '../model/override.js';
import type { EtcdSettings } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import { parseEnvelope } from '../util/codec.js';
import type { Log } from '../util/log.js';
import { excerpt, plural } from '../util/text.js';
import { EtcdClient } from './etcd-client.js';
import { follow } from './follow.js';
import { etcdFolder } from './source-etcd3.js';
import { ProblemLog } from './problem-log.js';

/** Each value is `{"version": 1, "data": OVERRIDE}`. */
const FORMAT_VERSION = 1;

/** Undefined if these settings do not share overrides. Stopping the watch releases the connection. */
export function etcdOverrideStore(
  settings: EtcdSettings,
  { clock, log }: { clock: Clock; log: Log },
): OverrideStore | undefined {
  if (!settings.shareOverrides) return undefined;
  const client = new EtcdClient(settings);
  const folder = `${settings.prefix}overrides/`;
  let writes = 0;
  return {
    async update(put, removeKeys) {
      const values = put.map((data): [string, string] => [
        folder + overrideKey(data),
        JSON.stringify({ version: FORMAT_VERSION, data }),
      ]);
      await client.write(
        new Map(values),
        removeKeys.map((key) => folder + key),
      );
      writes++;
    },

    watch(onOverrides) {
      const problem = new ProblemLog(clock, log, 'the shared overrides can be read again');
      const source = etcdFolder(client, folder);
      let last: { overrides: Map<string, Override>; writes: number } | undefined;
      // A read that began before our own write would undo it for a moment.
      const read = async (signal: AbortSignal): Promise<ReadonlyMap<string, string>> => {
        const writesBefore = writes;
        const values = await source.read(signal);
        return writes === writesBefore ? values : read(signal);
      };
      const following = follow({ ...source, read }, clock, {
        onFailure: (cause) =>
          problem.report(`cannot read the shared overrides: ${cause}`, '; those in force stay'),
        onContent(values) {
          const { overrides, bad } = decodeAll(values, last?.overrides);
          const first = `${folder}${excerpt(bad[0] ?? '')}`;
          problem.report(
            bad.length > 0
              ? `passing over ${plural(bad.length, 'unreadable override')}, first ${first}`
              : undefined,
          );
          if (isDeepStrictEqual(last, { overrides, writes })) return;
          last = { overrides, writes };
          onOverrides([...overrides.values()]);
        },
      });
      return {
        stop() {
          following.stop();
          client.close();
        },
      };
    },
  };
}

/** A value that has become unreadable keeps the meaning it had. */
function decodeAll(
  values: ReadonlyMap<string, string>,
  before: ReadonlyMap<string, Override> | undefined,
): { overrides: Map<string, Override>; bad: string[] } {
  const overrides = new Map<string, Override>();
  const bad: string[] = [];
  for (const [key, text] of values) {
    const decoded = decode(key, text);
    const override = decoded ?? before?.get(key);
    if (!decoded) bad.push(key);
    if (override) overrides.set(key, override);
  }
  return { overrides, bad };
}

function decode(key: string, text: string): Override | undefined {
  try {
    const { version, data } = parseEnvelope(text);
    if (version !== FORMAT_VERSION) return undefined;
    const override = OVERRIDE.decode(data);
    // Under another key it could never be lifted.
    return overrideKey(override) === key ? override : undefined;
  } catch {
    return undefined;
  }
}
