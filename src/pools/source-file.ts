import { readVersion, STILL_BEING_WRITTEN, type FileVersion } from '../linux/file-version.js';
import { watchPath } from '../linux/file-watch.js';
import { sleep, type Clock } from '../util/clock.js';
import { decodeText } from '../util/decode.js';
import type { Subscription } from '../util/log.js';
import { errorMessage } from '../util/text.js';
import type { Source } from './follow.js';
import { textSnapshot, type Snapshot } from './formats.js';
import { LARGEST_POOL_BYTES } from './limits.js';

const WRITER_POLL_MS = 50;
const MOST_WRITER_POLLS = 20;

export class FileSource implements Source<Snapshot> {
  ageMs = 0;
  private watch: Subscription | undefined;
  private touched = false;
  private wake: (() => void) | undefined;

  constructor(
    private readonly path: string,
    private readonly clock: Clock,
  ) {}

  async read(signal: AbortSignal): Promise<Snapshot> {
    for (let polls = 0; polls < MOST_WRITER_POLLS && !signal.aborted; polls++) {
      this.touched = false;
      const { bytes, isBeingWritten, ageMs } = await readPoolFile(this.path, this.clock);
      this.ageMs = ageMs;
      if (!isBeingWritten) return textSnapshot(decodeText(bytes), this.path);
      await sleep(this.clock, WRITER_POLL_MS, signal);
    }
    throw new Error(STILL_BEING_WRITTEN);
  }

  async changed(signal: AbortSignal): Promise<void> {
    if (this.touched || signal.aborted) return;
    this.watch ??= watchPath(this.path, this.clock, () => {
      this.touched = true;
      this.wake?.();
    });
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      signal.addEventListener('abort', () => resolve());
    });
  }

  close(): void {
    this.watch?.stop();
  }
}

/** Rejects with a cause that does not repeat the path. */
export function readPoolFile(path: string, clock: Clock): Promise<FileVersion> {
  return readVersion(path, LARGEST_POOL_BYTES, clock).catch((error: unknown) => {
    throw new Error(errorMessage(error).replace(/^E[A-Z]+: |, \w+ '.*/gs, ''));
  });
}
