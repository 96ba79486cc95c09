import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { parseAuthkeys } from '../../config/heartbeat/authkeys.js';
import { parseHaCf } from '../../config/heartbeat/ha-cf.js';
import { parseHaresources } from '../../config/heartbeat/haresources.js';
import { lossOfLines } from '../../config/truncation.js';
import {
  describeOtherOwner,
  type AuthKeys,
  type HaConfig,
  type HaFiles,
  type HaGroup,
} from '../../heartbeat/public/ha-files.js';
import { readable } from '../../util/decode.js';
import type { Parsed } from '../../util/diagnostic.js';
import { loadNow, refused, type Format, type Loader } from '../load.js';

export const DEFAULT_HA_DIRECTORY = '/etc/ha.d';
export const NO_RESOURCE_LEFT = 'the file has no resource left; to take them all away, stop the daemons';
const LARGEST_FILE_BYTES = 1024 * 1024;
const ABSENT = { value: undefined, diagnostics: [] };

/** Reads ha.cf, authkeys and haresources, and reports the faults of all three. `node` is in lower case. */
export async function loadHaFiles(
  directory: string,
  node: string | undefined,
  load: Loader = loadNow,
): Promise<Parsed<HaFiles>> {
  const [haCf, authkeys] = [join(directory, 'ha.cf'), join(directory, 'authkeys')];
  const config = await load(
    haCf,
    format((text) => parseHaCf(readable(text), haCf, node)),
  );
  const keys = await load(
    authkeys,
    format((_text, bytes) => readKeys(bytes, authkeys)),
  );
  const groups = await loadGroups(join(directory, 'haresources'), config.value, load);
  const diagnostics = [config, keys, groups].flatMap((parsed) => parsed.diagnostics);
  if (!config.value || !keys.value || diagnostics.some(({ severity }) => severity === 'error')) {
    return { value: undefined, diagnostics };
  }
  const value = {
    directory: resolve(directory),
    config: config.value,
    keys: keys.value,
    groups: groups.value,
  };
  return { value, diagnostics };
}

function format<Value>(parse: Format<Value>['parse']): Format<Value> {
  return {
    mostBytes: LARGEST_FILE_BYTES,
    parse,
    loss: (before, after) => lossOfLines(before.text, after.text),
  };
}

async function readKeys(bytes: Buffer, path: string): Promise<Parsed<AuthKeys>> {
  const stats = await stat(path);
  const parsed = withOwner(parseAuthkeys(bytes, path), path, stats.uid);
  const mode = stats.mode & 0o777;
  if ((mode & 0o066) === 0) return parsed;
  const exposed = refused(
    path,
    1,
    `others can read or change the keys (mode ${mode.toString(8)}); run chmod 600 on it`,
  );
  return { value: undefined, diagnostics: [...exposed.diagnostics, ...parsed.diagnostics] };
}

function withOwner(parsed: Parsed<AuthKeys>, file: string, uid: number): Parsed<AuthKeys> {
  if (uid === 0 || uid === process.geteuid?.()) return parsed;
  const message = `the file ${describeOtherOwner(uid)}`;
  return {
    value: parsed.value && { ...parsed.value, otherOwner: uid },
    diagnostics: [{ severity: 'warning', file, line: 1, message }, ...parsed.diagnostics],
  };
}

async function loadGroups(
  path: string,
  config: HaConfig | undefined,
  load: Loader,
): Promise<Parsed<HaGroup[]>> {
  if (!existsSync(path)) return ABSENT;
  if (config?.crm) {
    const message = 'the file is not read, because ha.cf has "crm" or "pacemaker" switched on';
    return { value: undefined, diagnostics: [{ severity: 'warning', file: path, line: 1, message }] };
  }
  const nodes = config?.autojoin === 'none' ? config.nodes : undefined;
  return load<HaGroup[]>(path, {
    ...format((text) => parseHaresources(readable(text), path, nodes)),
    objection: (before, after) => (after.length === 0 && before.length > 0 ? NO_RESOURCE_LEFT : undefined),
  });
}
