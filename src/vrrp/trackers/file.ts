import { constants } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { watchPath } from '../../linux/file-watch.js';
import { readBounded } from '../../linux/files.js';
import { TaskQueue } from '../../util/task-queue.js';
import { errorCode, errorMessage } from '../../util/text.js';
import type { FileTracker } from '../public/config.js';
import type { TrackerContext } from './context.js';

const LARGEST_FILE_BYTES = 4096;
const { O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, O_NOFOLLOW, O_NONBLOCK } = constants;

/** Follows the number in a file. A file that is missing, or has never held a number, counts as 0. */
export async function trackFile(
  { name, path, initial }: FileTracker,
  context: TrackerContext,
): Promise<void> {
  const { clock, log, signal, earlier } = context;
  if (initial && !earlier) {
    const flag = O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | (initial.overwrites ? O_TRUNC : O_EXCL);
    await writeFile(path, `${initial.value}\n`, { flag, mode: 0o644 }).catch((error: unknown) => {
      if (errorCode(error) !== 'EEXIST')
        log.warn(`cannot write the track_file ${name}: ${errorMessage(error)}`);
    });
  }
  let value = earlier?.value ?? 0;
  const read = async (): Promise<void> => {
    try {
      const number = parseInt((await readBounded(path, LARGEST_FILE_BYTES)).toString('latin1'), 10);
      // A file is empty for a moment while it is rewritten.
      if (Number.isSafeInteger(number)) value = number;
      context.report({
        value,
        reason: `${path} holds ${Number.isSafeInteger(number) ? value : `no number, so ${value} stands`}`,
      });
    } catch (error) {
      const isMissing = errorCode(error) === 'ENOENT';
      if (isMissing) value = 0;
      context.report({
        value,
        reason: isMissing ? `${path} is missing` : `cannot read ${path}: ${errorMessage(error)}`,
      });
    }
  };
  await read();
  if (signal.aborted) return;
  const reads = new TaskQueue();
  const watch = watchPath(path, clock, () => void reads.run(read));
  signal.addEventListener('abort', () => watch.stop());
}
