import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseConfig } from '../config/dialect.js';
import { parseSettings, type Settings } from '../config/settings/settings.js';
import { readBounded } from '../linux/files.js';
import { allAsLatin1, decodeLossless, hasEscapedBytes, readable } from '../model/decode.js';
import type { Diagnostic, Parsed } from '../model/diagnostic.js';
import type { Resolver } from '../model/pool.js';
import { errorMessage } from '../model/text.js';
import type { LoadedConfig } from './context.js';
import { configEnvironment } from './environment.js';

const DEFAULT_SETTINGS = '/etc/ballast/ballast.conf';
const LARGEST_CONFIG_BYTES = 32 * 1024 * 1024;
const LARGEST_SETTINGS_BYTES = 1024 * 1024;

/** The files were refused. */
export class ConfigError extends Error {
  constructor(readonly diagnostics: readonly Diagnostic[]) {
    super('the configuration has errors');
  }
}

export function refused(file: string, line: number, message: string): Parsed<never> {
  return { value: undefined, diagnostics: [{ severity: 'error', file, line, message }] };
}

/** The text of a file, however it was saved. */
export async function loadText(path: string, mostBytes = LARGEST_CONFIG_BYTES): Promise<Parsed<string>> {
  const { value: bytes, diagnostics } = await loadBytes(path, mostBytes);
  return { value: bytes && decodeLossless(bytes), diagnostics };
}

export async function loadBytes(path: string, mostBytes: number): Promise<Parsed<Buffer>> {
  try {
    return { value: await readBounded(path, mostBytes), diagnostics: [] };
  } catch (error) {
    return refused(
      path,
      1,
      `cannot read the file: ${errorMessage(error).replace(/^E[A-Z]+: |, \w+ '.*/gs, '')}`,
    );
  }
}

/** Reads a service file of either dialect. Diagnostics name it as `path` does. */
export async function loadConfig(
  path: string,
  resolver: Resolver,
  masqOnly = false,
): Promise<Parsed<LoadedConfig>> {
  const { value: text, diagnostics: unreadable } = await loadText(path);
  if (text === undefined) return { value: undefined, diagnostics: unreadable };
  const { value: config, diagnostics } = await parseConfig(text, path, configEnvironment(resolver, masqOnly));
  return { value: config && { path: resolve(path), text: readable(text), config }, diagnostics };
}

/** Reads ballast.conf. Without a path, the default file counts if it is there. */
export async function loadSettings(path: string | undefined): Promise<Parsed<Settings>> {
  if (path === undefined && !existsSync(DEFAULT_SETTINGS)) return parseSettings('', DEFAULT_SETTINGS);
  const file = path ?? DEFAULT_SETTINGS;
  const { value: text, diagnostics } = await loadText(file, LARGEST_SETTINGS_BYTES);
  return text === undefined
    ? { value: undefined, diagnostics }
    : parseSettings(hasEscapedBytes(text) ? allAsLatin1(text) : text, file);
}
