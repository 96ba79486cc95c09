import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseConfig } from '../config/dialect.js';
import { whyUnfinished } from '../config/keepalived/truncation.js';
import { parseSettings, type Settings } from '../config/settings/settings.js';
import { lossOfConfig, lossOfSettings } from '../config/truncation.js';
import { readBounded } from '../linux/files.js';
import type * as Glob from '../linux/glob.js';
import type { IncludeReader } from '../model/config.js';
import type { Resolver } from '../model/pool.js';
import { decodeLossless, readable } from '../util/decode.js';
import type { Diagnostic, Parsed } from '../util/diagnostic.js';
import type { Loss } from '../util/edit-guard.js';
import { loadModule } from '../util/load-module.js';
import { errorCode, errorMessage } from '../util/text.js';
import type { LoadedConfig } from './context.js';
import { configEnvironment, type Reading } from './environment.js';

export const DEFAULT_SETTINGS = '/etc/ballast/ballast.conf';
export const LARGEST_CONFIG_BYTES = 32 * 1024 * 1024;
const LARGEST_SETTINGS_BYTES = 1024 * 1024;
const TRANSIENT_ERRORS = new Set([
  'EMFILE',
  'ENFILE',
  'ENOMEM',
  'EAGAIN',
  'EINTR',
  'EIO',
  'ESTALE',
  'ETIMEDOUT',
]);

export interface Version<Value> {
  readonly text: string;
  readonly value: Value;
}

/** One kind of file. */
export interface Format<Value> {
  readonly mostBytes: number;
  /** A missing file counts as an empty one. */
  readonly isOptional?: boolean;
  parse(text: string, bytes: Buffer): Promise<Parsed<Value>> | Parsed<Value>;
  loss(before: Version<Value>, after: Version<Value>): Loss | undefined;
  /** The text of other files that are part of a version. */
  includedText?(value: Value): string | undefined;
  /** Why a version that has no error cannot replace the one in force. */
  objection?(before: Value, after: Value): string | undefined;
}

export type Loader = <Value>(path: string, format: Format<Value>) => Promise<Parsed<Value>>;

/** The files were refused. */
export class ConfigError extends Error {
  constructor(readonly diagnostics: readonly Diagnostic[]) {
    super('the configuration has errors');
  }
}

export function refused(file: string, line: number, message: string): Parsed<never> {
  return { value: undefined, diagnostics: [{ severity: 'error', file, line, message }] };
}

/** Whether a read may succeed later although the file stays as it is. */
export function isTransientError(error: unknown): boolean {
  const cause = error instanceof Error ? (error.cause ?? error) : error;
  return TRANSIENT_ERRORS.has(errorCode(cause) ?? '');
}

export function unreadable(file: string, error: unknown): Parsed<never> {
  const cause = errorMessage(error).replace(/^E[A-Z]+: |, \w+ '.*/gs, '');
  return refused(file, 1, `cannot read the file: ${cause}`);
}

/** Reads a file as it is now, for a command that changes nothing. A daemon reads through a `GuardedFile`. */
export async function loadNow<Value>(path: string, format: Format<Value>): Promise<Parsed<Value>> {
  let bytes: Buffer = Buffer.alloc(0);
  try {
    bytes = await readBounded(path, format.mostBytes);
  } catch (error) {
    if (!format.isOptional || existsSync(path)) return unreadable(path, error);
  }
  return format.parse(decodeLossless(bytes), bytes);
}

export const includedFormat: Format<string> = {
  mostBytes: LARGEST_CONFIG_BYTES,
  parse: (text) => ({ value: text, diagnostics: [] }),
  loss: () => undefined,
};

const includesNow: IncludeReader = {
  match: async (pattern) =>
    (await loadModule<typeof Glob>('../linux/glob.js', import.meta.url)).matchFiles(pattern),
  read: (path) => loadNow(path, includedFormat),
};

/** A service file of any dialect. Diagnostics name it as `path` does. */
export function configFormat(path: string, resolver: Resolver, reading: Reading): Format<LoadedConfig> {
  return {
    mostBytes: LARGEST_CONFIG_BYTES,
    async parse(text) {
      let includedText: string | undefined;
      const includes: IncludeReader = {
        match: (pattern) => reading.includes.match(pattern),
        async read(file) {
          const parsed = await reading.includes.read(file);
          includedText = (includedText ?? '') + (parsed.value ?? '');
          return parsed;
        },
      };
      const { value: config, diagnostics } = await parseConfig(
        text,
        path,
        configEnvironment(resolver, { ...reading, includes }),
      );
      return {
        value: config && { path: resolve(path), text: readable(text), includedText, config },
        diagnostics,
      };
    },
    loss: (before, after) => lossOfConfig(withIncluded(before.value), withIncluded(after.value)),
    includedText: ({ includedText }) => includedText,
    objection(before, after) {
      if (after.config.services.length === 0 && before.config.services.length > 0)
        return 'the file has no service left; to take them all away, stop the daemon';
      if (before.config.vrrp && !after.config.vrrp)
        return 'the file has no vrrp_instance left; to take them all away, stop the daemon';
      return after.config.dialect === 'keepalived' ? whyUnfinished(before.text, after.text) : undefined;
    },
  };
}

function withIncluded(loaded: LoadedConfig): LoadedConfig {
  return { ...loaded, text: loaded.text + (loaded.includedText ?? '') };
}

/** ballast.conf. Without a path, the default file counts if it is there. */
export function settingsFormat(path: string | undefined): Format<Settings> {
  return {
    mostBytes: LARGEST_SETTINGS_BYTES,
    isOptional: path === undefined,
    parse: (text) => parseSettings(text, path ?? DEFAULT_SETTINGS),
    loss: (before, after) => lossOfSettings(before.text, after.text),
  };
}

export function loadConfig(
  path: string,
  resolver: Resolver,
  reading: Omit<Reading, 'includes'> = {},
): Promise<Parsed<LoadedConfig>> {
  return loadNow(path, configFormat(path, resolver, { ...reading, includes: includesNow }));
}

export function loadSettings(path: string | undefined, load: Loader = loadNow): Promise<Parsed<Settings>> {
  return load(path ?? DEFAULT_SETTINGS, settingsFormat(path));
}
