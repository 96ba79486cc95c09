import { asksForAutoReload } from '../../config/dialect.js';
import { readVersion, STILL_BEING_WRITTEN } from '../../linux/file-version.js';
import { watchPath } from '../../linux/file-watch.js';
import type { Timer } from '../../model/clock.js';
import { decodeLossless } from '../../model/decode.js';
import type { Subscription } from '../../model/log.js';
import type { DaemonContext, DaemonPart } from '../context.js';
import { AUTORELOAD, type FileReader } from '../files.js';
import { LARGEST_CONFIG_BYTES } from '../load.js';

const WRITER_POLL_MS = 100;
/** A writer that takes longer than this is worth a line in the log. */
const POLLS_BEFORE_TELLING = 10;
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
  let lastSeen = firstText;
  let retry: Timer | undefined;
  let latestLook = 0;

  const look = async (polls: number): Promise<void> => {
    const thisLook = ++latestLook;
    retry?.cancel();
    const version = await readVersion(path, LARGEST_CONFIG_BYTES, clock).catch(() => undefined);
    if (thisLook !== latestLook) return;
    if (version?.isBeingWritten) {
      if (polls === POLLS_BEFORE_TELLING)
        events.log('config').warn(`${path}: ${STILL_BEING_WRITTEN}; waiting`);
      retry = clock.after(WRITER_POLL_MS, () => void look(polls + 1));
      return;
    }
    const text = version && decodeLossless(version.bytes);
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
    },
  };
}
