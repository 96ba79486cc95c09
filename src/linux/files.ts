import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';

/** Reads a whole regular file, or rejects if it is anything else or larger than `mostBytes`. */
export async function readBounded(path: string, mostBytes: number): Promise<Buffer> {
  // Without O_NONBLOCK, opening a FIFO would hold a thread of the pool for ever.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const stats = await file.stat();
    if (!stats.isFile()) throw new Error('not a regular file');
    if (stats.size > mostBytes) throw new Error(`larger than the limit of ${mostBytes} bytes`);
    return await file.readFile();
  } finally {
    await file.close();
  }
}

/** After a crash or a full disk, the file has either its old content or all of the new. */
export async function writeAtomically(
  path: string,
  content: string | Uint8Array,
  mode = 0o600,
): Promise<void> {
  const folder = dirname(path);
  const temporary = `${path}.${randomBytes(4).toString('hex')}.tmp`;
  await mkdir(folder, { recursive: true });
  try {
    const file = await open(temporary, 'wx', mode);
    try {
      await file.writeFile(content);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    throw error;
  }
  const directory = await open(folder, 'r');
  await directory.sync().finally(() => directory.close());
}

/** Deletes what `writeAtomically` leaves beside a file when its process is killed. Nobody may be writing it. */
export async function removeUnfinishedWrites(path: string): Promise<void> {
  const folder = dirname(path);
  for (const name of await readdir(folder)) {
    if (/^(.*)\.[0-9a-f]{8}\.tmp$/.exec(name)?.[1] === basename(path)) await rm(join(folder, name));
  }
}
