import { asksForAutoReload } from '../../config/dialect.js';
import { readVersion, STILL_BEING_WRITTEN } from '../../linux/file-version.js';
import { watchPath } from '../../linux/file-watch.js';
import type { Clock, Timer } from '../../util/clock.js';
import { decodeLossless } from '../../util/decode.js';
import type { Subscription } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import type { DaemonContext, DaemonPart } from '../context.js';
import { AUTORELOAD, type FileReader } from '../files.js';
import { isTransientError, LARGEST_CONFIG_BYTES } from '../load.js';

const WRITER_POLL_MS = 100;
/** A file that cannot be read for longer than this is shown as a problem. */
const POLLS_BEFORE_REPORTING = 10;
const HELD_POLL_MS = 200;

/** Reports changes to the service files, and reloads those that ask for it. */
export function watchConfigs(context: DaemonContext, reader: FileReader): DaemonPart {
  const watches = new Map<string, Subscription>();
  let held: Subscription | undefined;
  const follow = (paths: readonly string[]): void => {
    for (const [path, watch] of watches) {
      if (paths.includes(path)) continue;
      watch.stop();
      watches.delete(path);
    }
    for (const path of paths) {
      if (!watches.has(path)) watches.set(path, watchConfig(context, path, reader.textOf(path)));
    }
  };
  const followAll = (): void => follow(context.configs.map(({ path }) => path));
  return {
    started() {
      followAll();
      held = reloadWhenDue(context, reader);
    },
    reconfigure: followAll,
    withdraw() {
      follow([]);
      held?.stop();
    },
  };
}

/** No event tells that a writer has closed a file, or that a file has stayed as it is. */
function reloadWhenDue(context: DaemonContext, reader: FileReader): Subscription {
  let stopped = false;
  const look = async (): Promise<void> => {
    if ((await reader.isDue()) && !stopped) await context.reload(AUTORELOAD);
    if (!stopped) timer = context.clock.after(HELD_POLL_MS, () => void look());
  };
  let timer = context.clock.after(HELD_POLL_MS, () => void look());
  return {
    stop() {
      stopped = true;
      timer.cancel();
    },
  };
}

function watchConfig(context: DaemonContext, path: string, firstText: string | undefined): Subscription {
  const { clock, events } = context;
  const log = events.log('config');
  const problemKey = `unread:${path}`;
  let lastSeen = firstText;
  let retry: Timer | undefined;
  let latestLook = 0;

  const look = async (polls: number): Promise<void> => {
    const thisLook = ++latestLook;
    retry?.cancel();
    const { text, obstacle } = await readWhole(path, clock);
    if (thisLook !== latestLook) return;
    if (obstacle !== undefined) {
      if (polls >= POLLS_BEFORE_REPORTING) {
        const fix = 'remove the cause; the daemon keeps trying';
        log.raise(problemKey, { severity: 'warning', message: `${path}: ${obstacle}; waiting`, fix });
      }
      retry = clock.after(WRITER_POLL_MS, () => void look(polls + 1));
      return;
    }
    log.clear(problemKey, `${path}: it can be read again`);
    if (text === lastSeen) return;
    lastSeen = text;
    events.emit({ kind: 'file-changed', path });
    // The version in force may be one that was cut off before its "autoreload=yes".
    const isOn = context.configs.find((loaded) => loaded.path === path)?.config.autoReload;
    if (isOn || (text !== undefined && (await asksForAutoReload(text)))) await context.reload(AUTORELOAD);
  };

  const watch = watchPath(path, clock, () => void look(0));
  return {
    stop() {
      latestLook++;
      retry?.cancel();
      watch.stop();
      log.clear(problemKey, `${path} is no longer watched`);
    },
  };
}

/** An `obstacle` ends without a change to the file. A file that is missing, say, has neither that nor a text. */
async function readWhole(path: string, clock: Clock): Promise<{ text?: string; obstacle?: string }> {
  try {
    const { bytes, isBeingWritten } = await readVersion(path, LARGEST_CONFIG_BYTES, clock);
    return isBeingWritten ? { obstacle: STILL_BEING_WRITTEN } : { text: decodeLossless(bytes) };
  } catch (error) {
    return isTransientError(error) ? { obstacle: `cannot read the file (${errorMessage(error)})` } : {};
  }
}
