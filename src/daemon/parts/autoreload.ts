import { isDeepStrictEqual } from 'node:util';
import { asksForAutoReload } from '../../config/dialect.js';
import { readVersion, STILL_BEING_WRITTEN } from '../../linux/file-version.js';
import { watchPath } from '../../linux/file-watch.js';
import { matchFiles } from '../../linux/glob.js';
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
const MATCH_POLL_MS = 1000;

/** Reports changes to the service files, and reloads those that ask for it. */
export function watchConfigs(context: DaemonContext, reader: FileReader): DaemonPart {
  const watches = new Map<string, Subscription>();
  let held: Subscription | undefined;
  let reloads: Subscription | undefined;
  const follow = (wanted: ReadonlyMap<string, () => Subscription>): void => {
    for (const [key, watch] of watches) {
      if (wanted.has(key)) continue;
      watch.stop();
      watches.delete(key);
    }
    for (const [key, start] of wanted) if (!watches.has(key)) watches.set(key, start());
  };
  const followAll = (): void =>
    follow(new Map(context.configs.flatMap(({ path }) => watchesOf(context, reader, path))));
  return {
    started() {
      followAll();
      held = reloadWhenDue(context, reader);
      // A refused version may include a new file, which is where it will be mended.
      reloads = context.events.on(['reload'], ({ config }) => config ?? followAll());
    },
    reconfigure: followAll,
    withdraw() {
      follow(new Map());
      reloads?.stop();
      held?.stop();
    },
  };
}

/** How to watch a service file and all that it includes, each under a key. */
function watchesOf(context: DaemonContext, reader: FileReader, main: string): [string, () => Subscription][] {
  const { files = [], matches = [] } = reader.includedBy(main) ?? {};
  const watches: [string, () => Subscription][] = [
    [main, () => watchConfig(context, main, main, reader.textOf(main))],
  ];
  for (const [path, file] of files)
    watches.push([`${main}\0${path}`, () => watchConfig(context, main, path, file.text)]);
  for (const [pattern, found] of matches)
    watches.push([`${main}\0\0${pattern}`, () => watchMatches(context, main, pattern, found)]);
  return watches;
}

/** Notices files that come to match an `include`, or cease to. Any folder of the pattern may be a wildcard, so it polls. */
function watchMatches(
  context: DaemonContext,
  main: string,
  pattern: string,
  first: readonly string[],
): Subscription {
  let lastSeen = first;
  return repeat(context.clock, MATCH_POLL_MS, async () => {
    const found = await matchFiles(pattern).catch(() => lastSeen);
    if (isDeepStrictEqual(found, lastSeen)) return;
    lastSeen = found;
    context.events.emit({ kind: 'file-changed', path: pattern });
    if (reloadsItself(context, main)) await context.reload(AUTORELOAD);
  });
}

function reloadsItself({ configs }: DaemonContext, main: string): boolean {
  return configs.find(({ path }) => path === main)?.config.autoReload ?? false;
}

/** No event tells that a writer has closed a file, or that a file has stayed as it is. */
function reloadWhenDue(context: DaemonContext, reader: FileReader): Subscription {
  return repeat(context.clock, HELD_POLL_MS, async (isStopped) => {
    if ((await reader.isDue()) && !isStopped()) await context.reload(AUTORELOAD);
  });
}

function repeat(
  clock: Clock,
  pauseMs: number,
  step: (isStopped: () => boolean) => Promise<void>,
): Subscription {
  let stopped = false;
  const look = async (): Promise<void> => {
    await step(() => stopped);
    if (!stopped) timer = clock.after(pauseMs, () => void look());
  };
  let timer = clock.after(pauseMs, () => void look());
  return {
    stop() {
      stopped = true;
      timer.cancel();
    },
  };
}

/** `path` is `main`, or a file that it includes. */
function watchConfig(
  context: DaemonContext,
  main: string,
  path: string,
  firstText: string | undefined,
): Subscription {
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
    if (reloadsItself(context, main) || (text !== undefined && (await asksForAutoReload(text))))
      await context.reload(AUTORELOAD);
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
