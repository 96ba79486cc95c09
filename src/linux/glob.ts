import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode } from '../util/text.js';
import { cFunction } from './libc.js';

// From <fnmatch.h>: only a dot matches the dot that starts a name.
const FNM_PERIOD = 4;
const MOST_PATHS = 100_000;
const fnmatch = cFunction<(pattern: string, name: string, flags: number) => number>(
  'int fnmatch(const char *, const char *, int)',
);

export function hasWildcard(pattern: string): boolean {
  return /[*?[]/.test(pattern.replace(/\\./gs, ''));
}

/** The path that a pattern without a wildcard stands for. */
export function literalPath(pattern: string): string {
  return pattern.replace(/\\(.)/gs, '$1');
}

/** The files that a shell pattern matches, sorted. Rejects if a folder cannot be listed, as files may hide in it. */
export async function matchFiles(pattern: string): Promise<string[]> {
  let paths = [pattern.startsWith('/') ? '/' : '.'];
  for (const part of pattern.split('/')) {
    const next: string[] = [];
    for (const folder of paths) {
      const names = hasWildcard(part)
        ? ((await unlessMissing(readdir(folder))) ?? []).filter(
            (name) => fnmatch(part, name, FNM_PERIOD) === 0,
          )
        : [literalPath(part)];
      if (next.length + names.length > MOST_PATHS)
        throw new Error(`it matches more than ${MOST_PATHS} paths`);
      for (const name of names) next.push(join(folder, name));
    }
    paths = next;
  }
  const files: string[] = [];
  for (const path of paths.sort())
    if ((await unlessMissing(stat(path)))?.isDirectory() === false) files.push(path);
  return files;
}

function unlessMissing<Value>(reading: Promise<Value>): Promise<Value | undefined> {
  return reading.catch((error: unknown) => {
    if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ENOTDIR') return undefined;
    throw error;
  });
}
