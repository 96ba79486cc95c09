import { watch, type FSWatcher } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import type { Clock, Timer } from '../util/clock.js';
import type { Subscription } from '../util/log.js';

/** Long enough for the steps of an editor's save to be reported as one change. */
const QUIET_MS = 50;
/** For what inotify cannot see: network file systems, and a link swapped higher up in the path. */
const POLL_MS = 500;

/**
 * Calls back after the file or folder at `path` has changed, and has then been unchanged for a moment. It follows the
 * path, not the inode, so a rename or a swapped link counts. It also calls back once when it has begun to watch.
 */
export function watchPath(path: string, clock: Clock, onChange: () => void): Subscription {
  const watchers = new Map<string, FSWatcher>();
  let seen: string | undefined;
  let reported: string | undefined;
  let timer: Timer | undefined;
  let lookingSoon = false;
  let stopped = false;

  const lookAfter = (delayMs: number): void => {
    timer?.cancel();
    lookingSoon = delayMs === QUIET_MS;
    timer = clock.after(delayMs, () => void look());
  };
  const look = async (): Promise<void> => {
    const { stamp, folders } = await inspect(path);
    if (stopped) return;
    follow(folders);
    const steady = stamp === seen;
    seen = stamp;
    lookAfter(steady ? POLL_MS : QUIET_MS);
    if (!steady || stamp === reported) return;
    reported = stamp;
    onChange();
  };
  const follow = (folders: readonly string[]): void => {
    for (const [folder, watcher] of watchers) {
      if (folders.includes(folder)) continue;
      watcher.close();
      watchers.delete(folder);
    }
    for (const folder of folders) {
      if (watchers.has(folder)) continue;
      try {
        const watcher = watch(folder, () => lookingSoon || lookAfter(QUIET_MS));
        watchers.set(
          folder,
          watcher.on('error', () => undefined),
        );
      } catch {
        // The folder is missing or the watches are used up. Polling covers both.
      }
    }
  };

  lookAfter(QUIET_MS);
  return {
    stop() {
      stopped = true;
      timer?.cancel();
      follow([]);
    },
  };
}

async function inspect(path: string): Promise<{ stamp: string; folders: string[] }> {
  const parent = dirname(resolve(path));
  try {
    const [target, stats] = await Promise.all([realpath(path), stat(path, { bigint: true })]);
    return {
      stamp: [stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join(' '),
      folders: [parent, stats.isDirectory() ? target : dirname(target)],
    };
  } catch {
    return { stamp: 'missing', folders: [parent] };
  }
}
