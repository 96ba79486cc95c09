// Copies of saved files that could not be read. They stay until an operator deletes them.
import { existsSync } from 'node:fs';
import { readdir, rename } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { Log } from '../util/log.js';

const LOOK_EVERY_MS = 2000;

/** Renames a file to `PATH.unreadable`, or `.unreadable.2` and so on if that is taken. Resolves to the new path. */
export async function setAside(path: string): Promise<string> {
  const taken = new Set(await copiesOf(path));
  let copy = `${path}.unreadable`;
  for (let number = 2; taken.has(copy); number++) copy = `${path}.unreadable.${number}`;
  await rename(path, copy);
  return copy;
}

/** Raises a problem for each copy of a file, which lasts as long as the copy. */
export async function reportCopies(path: string, log: Log): Promise<void> {
  for (const copy of await copiesOf(path).catch(() => [])) {
    log.raise(`unreadable:${copy}`, {
      severity: 'warning',
      message: `${copy} is a saved file that could not be read, and what it held is not in force`,
      fix: 'give again the orders in it that still matter, and delete it',
    });
    const timer = setInterval(() => {
      if (existsSync(copy)) return;
      clearInterval(timer);
      log.clear(`unreadable:${copy}`, `${copy} has been deleted`);
    }, LOOK_EVERY_MS).unref();
  }
}

async function copiesOf(path: string): Promise<string[]> {
  const names = await readdir(dirname(path));
  return names
    .filter((name) => /^(.*)\.unreadable(?:\.\d+)?$/.exec(name)?.[1] === basename(path))
    .map((name) => join(dirname(path), name));
}
