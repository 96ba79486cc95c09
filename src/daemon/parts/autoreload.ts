import { isBeingWritten, watchPath } from '../../linux/file-watch.js';
import type { Timer } from '../../model/clock.js';
import type { Subscription } from '../../model/log.js';
import type { DaemonContext, DaemonPart } from '../context.js';
import { STILL_BEING_WRITTEN } from '../files.js';
import { loadText } from '../load.js';

const WRITER_POLL_MS = 100;
/** A writer that takes longer than this is worth a line in the log. */
const POLLS_BEFORE_TELLING = 10;

/** Reports changes to the service files, and reloads those that ask for it. */
export function watchConfigs(context: DaemonContext): DaemonPart {
  const watches = new Map<string, Subscription>();
  const follow = (paths: readonly string[]): void => {
    for (const [path, watch] of watches) {
      if (paths.includes(path)) continue;
      watch.stop();
      watches.delete(path);
    }
    for (const path of paths) if (!watches.has(path)) watches.set(path, watchConfig(context, path));
  };
  const followAll = (): void => follow(context.configs.map(({ path }) => path));
  return { started: followAll, reconfigure: followAll, withdraw: () => follow([]) };
}

function watchConfig(context: DaemonContext, path: string): Subscription {
  const { clock, events } = context;
  const running = (): DaemonContext['configs'][number] | undefined =>
    context.configs.find((loaded) => loaded.path === path);
  let lastSeen = running()?.text;
  let retry: Timer | undefined;
  let latestLook = 0;

  const look = async (polls: number): Promise<void> => {
    const thisLook = ++latestLook;
    retry?.cancel();
    const lookAgain = (): void => {
      if (thisLook === latestLook) retry = clock.after(WRITER_POLL_MS, () => void look(polls + 1));
    };
    if (await isBeingWritten(path)) {
      if (polls === POLLS_BEFORE_TELLING)
        events.log('config').warn(`${path}: ${STILL_BEING_WRITTEN}; waiting`);
      return lookAgain();
    }
    const { value: text } = await loadText(path);
    if (thisLook !== latestLook || text === lastSeen) return;
    lastSeen = text;
    events.emit({ kind: 'file-changed', path });
    if (!running()?.config.autoReload) return;
    const { diagnostics } = await context.reload('autoreload');
    if (!diagnostics.some(({ message }) => message === STILL_BEING_WRITTEN)) return;
    lastSeen = running()?.text;
    lookAgain();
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
