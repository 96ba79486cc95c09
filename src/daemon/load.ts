import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseConfig } from '../config/dialect.js';
import { parseSettings, type Settings } from '../config/settings/settings.js';
import { lossOfConfig, lossOfSettings } from '../config/truncation.js';
import { readBounded } from '../linux/files.js';
import type { Resolver } from '../model/pool.js';
import { decodeLossless, readable } from '../util/decode.js';
import type { Diagnostic, Parsed } from '../util/diagnostic.js';
import type { Loss } from '../util/edit-guard.js';
import { errorCode, errorMessage } from '../util/text.js';
import type { LoadedConfig } from './context.js';
import { configEnvironment } from './environment.js';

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

/** A service file of either dialect. Diagnostics name it as `path` does. */
export function configFormat(path: string, resolver: Resolver, masqOnly: boolean): Format<LoadedConfig> {
  return {
    mostBytes: LARGEST_CONFIG_BYTES,
    async parse(text) {
      const { value: config, diagnostics } = await parseConfig(
        text,
        path,
        configEnvironment(resolver, masqOnly),
      );
      return { value: config && { path: resolve(path), text: readable(text), config }, diagnostics };
    },
    loss: (before, after) => lossOfConfig(before.value, after.value),
    objection: (before, after) =>
      after.config.services.length === 0 && before.config.services.length > 0
        ? 'the file has no service left; to take them all away, stop the daemon'
        : undefined,
  };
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

export function loadConfig(path: string, resolver: Resolver): Promise<Parsed<LoadedConfig>> {
  return loadNow(path, configFormat(path, resolver, false));
}

export function loadSettings(path: string | undefined, load: Loader = loadNow): Promise<Parsed<Settings>> {
  return load(path ?? DEFAULT_SETTINGS, settingsFormat(path));
}
