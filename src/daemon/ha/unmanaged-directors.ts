import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ActiveDirectors, UnmanagedDirectors } from '../../cluster/agents/director-agent.js';
import { SavedState } from '../../linux/saved-state.js';
import { object, record, string } from '../../util/codec.js';
import type { Log } from '../../util/log.js';

const BOOT_ID = '/proc/sys/kernel/random/boot_id';

interface SavedDirectors {
  /** Like an address, a director ends with the kernel. */
  readonly bootId: string;
  readonly directors: ActiveDirectors;
}

const savedDirectors = object<SavedDirectors>({ bootId: string, directors: record(string) });

/** unmanaged-directors.json: the director resources that were active and unmanaged when the last daemon ended. */
export async function openUnmanagedDirectors(folder: string, log: Log): Promise<UnmanagedDirectors> {
  const format = { version: 1, read: (data: unknown) => savedDirectors.decode(data) };
  const file = new SavedState(join(folder, 'unmanaged-directors.json'), format, log);
  const [saved, bootId] = await Promise.all([file.load(), readFile(BOOT_ID, 'utf8').catch(() => '')]);
  return {
    atStart: saved?.bootId === bootId ? saved.directors : {},
    // The file reports a failure itself, and tries again.
    save: (directors) => void file.save({ bootId, directors }).catch(() => undefined),
  };
}
