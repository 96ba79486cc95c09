import { readdir, readFile } from 'node:fs/promises';

export interface Descriptors {
  /** Undefined if there was not even one left to count them with. */
  readonly open: number | undefined;
  readonly limit: number;
}

/** This process's file descriptors. Undefined if /proc cannot be read. */
export async function readDescriptors(): Promise<Descriptors | undefined> {
  const limits = await readFile('/proc/self/limits', 'utf8').catch(() => '');
  const limit = /^Max open files\s+(\d+)/m.exec(limits)?.[1];
  if (limit === undefined) return undefined;
  return { open: (await readdir('/proc/self/fd').catch(() => undefined))?.length, limit: Number(limit) };
}
