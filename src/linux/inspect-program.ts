import { closeSync, openSync, readSync, realpathSync, statSync, type Stats } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type { ProgramFacts } from '../model/config.js';

const ANY_EXECUTE = 0o111;
const GROUP_WRITE = 0o020;
const OTHERS_WRITE = 0o002;
const STICKY = 0o1000;

/** Undefined if there is no such file. Throws if the machine cannot tell, as when it has no descriptor left. */
export function inspectProgram(name: string): ProgramFacts | undefined {
  const folders = (process.env.PATH ?? '/usr/bin:/bin').split(':');
  const candidates = name.includes('/') ? [resolve(name)] : folders.map((folder) => join(folder, name));
  for (const path of candidates) {
    const stats = unless(['ENOENT', 'ENOTDIR', 'EACCES', 'ELOOP', 'ENAMETOOLONG'], () => statSync(path));
    if (!stats) continue;
    const isExecutable = stats.isFile() && (stats.mode & ANY_EXECUTE) !== 0;
    const start = isExecutable ? unless(['EACCES'], () => firstBytes(path)) : undefined;
    return {
      path,
      isExecutable,
      lacksInterpreter: start !== undefined && !start.startsWith('#!') && start !== '\x7fELF',
      othersCanChange: othersCanChange(path) || othersCanChange(realpathSync(path)),
    };
  }
  return undefined;
}

function firstBytes(path: string): string {
  const [fd, bytes] = [openSync(path, 'r'), Buffer.alloc(4)];
  try {
    return bytes.toString('latin1', 0, readSync(fd, bytes));
  } finally {
    closeSync(fd);
  }
}

function othersCanChange(path: string): boolean {
  return isOpenToOthers(statSync(path)) || (path !== '/' && othersCanChange(dirname(path)));
}

function isOpenToOthers(stats: Stats): boolean {
  const { uid, gid, mode } = stats;
  const isWritable = (mode & OTHERS_WRITE) !== 0 || (gid !== 0 && (mode & GROUP_WRITE) !== 0);
  return uid !== 0 || (isWritable && !(stats.isDirectory() && mode & STICKY));
}

function unless<Value>(codes: readonly string[], attempt: () => Value): Value | undefined {
  try {
    return attempt();
  } catch (error) {
    if (codes.includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}
