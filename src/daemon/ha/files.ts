import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { parseAuthkeys } from '../../config/heartbeat/authkeys.js';
import { parseHaCf } from '../../config/heartbeat/ha-cf.js';
import { parseHaresources } from '../../config/heartbeat/haresources.js';
import { decodeText } from '../../model/decode.js';
import type { Parsed } from '../../model/diagnostic.js';
import type { AuthKeys, HaConfig, HaFiles, HaGroup } from '../../model/ha-files.js';
import { loadBytes, refused } from '../load.js';

export const DEFAULT_HA_DIRECTORY = '/etc/ha.d';
const LARGEST_FILE_BYTES = 1024 * 1024;
const ABSENT = { value: undefined, diagnostics: [] };

/** Reads ha.cf, authkeys and haresources, and reports the faults of all three. `node` is in lower case. */
export async function loadHaFiles(directory: string, node: string | undefined): Promise<Parsed<HaFiles>> {
  const config = await load(join(directory, 'ha.cf'), (bytes, path) =>
    parseHaCf(decodeText(bytes), path, node),
  );
  const keys = await load(join(directory, 'authkeys'), readKeys);
  const groups = await loadGroups(join(directory, 'haresources'), config.value);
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

async function load<Value>(
  path: string,
  parse: (bytes: Buffer, path: string) => Promise<Parsed<Value>> | Parsed<Value>,
): Promise<Parsed<Value>> {
  const { value: bytes, diagnostics } = await loadBytes(path, LARGEST_FILE_BYTES);
  return bytes ? parse(bytes, path) : { value: undefined, diagnostics };
}

async function readKeys(bytes: Buffer, path: string): Promise<Parsed<AuthKeys>> {
  const parsed = parseAuthkeys(bytes, path);
  const mode = (await stat(path)).mode & 0o777;
  if ((mode & 0o066) === 0) return parsed;
  const exposed = refused(
    path,
    1,
    `others can read or change the keys (mode ${mode.toString(8)}); run chmod 600 on it`,
  );
  return { value: undefined, diagnostics: [...exposed.diagnostics, ...parsed.diagnostics] };
}

async function loadGroups(path: string, config: HaConfig | undefined): Promise<Parsed<HaGroup[]>> {
  if (!existsSync(path)) return ABSENT;
  if (config?.crm) {
    const message = 'the file is not read, because ha.cf has "crm" or "pacemaker" switched on';
    return { value: undefined, diagnostics: [{ severity: 'warning', file: path, line: 1, message }] };
  }
  const nodes = config?.autojoin === 'none' ? config.nodes : undefined;
  return load(path, (bytes) => parseHaresources(decodeText(bytes), path, nodes));
}
