import { readdir } from 'node:fs/promises';
import type { Director } from '../../director/director.js';
import { maintenanceLookup, namesAHost } from '../../director/maintenance.js';
import { watchPath } from '../../linux/file-watch.js';
import type { Subscription } from '../../util/log.js';
import { errorCode, errorMessage } from '../../util/text.js';
import type { DaemonContext, DaemonPart } from '../context.js';

const LOOKUPS_AT_ONCE = 64;
const REVERSE_LOOKUP_WAIT_MS = 1000;

/** Tells the director which files are in the maintenance folders. It does so once before it resolves. */
export async function watchMaintenance(context: DaemonContext, director: Director): Promise<DaemonPart> {
  const listings = new Map<string, readonly string[]>();
  let reverseNames = new Map<string, readonly string[]>();
  let watches: Subscription[] = [];
  let latestScan = 0;

  const folders = (): string[] => [
    ...new Set(context.configs.flatMap(({ config }) => config.maintenanceDir ?? [])),
  ];
  const list = async (folder: string): Promise<readonly string[]> => {
    try {
      listings.set(folder, await readdir(folder));
    } catch (error) {
      // Only a folder that is gone means no maintenance. Any other failure leaves the servers as they are.
      if (errorCode(error) === 'ENOENT') listings.delete(folder);
      context.events.log('maintenance').warn(`cannot read maintenancedir: ${errorMessage(error)}`);
    }
    return listings.get(folder) ?? [];
  };
  const lookUpNames = async (): Promise<Map<string, readonly string[]>> => {
    const listed = context.configs.flatMap(({ config }) => config.services.flatMap(({ servers }) => servers));
    const waiting = [...new Set([...listed, ...director.servers()].map(({ address }) => address))];
    const names = new Map<string, readonly string[]>();
    const work = async (): Promise<void> => {
      for (let address = waiting.pop(); address !== undefined; address = waiting.pop()) {
        const found = await context.resolver.reverse(address);
        // DNS being down must not end a server's maintenance.
        names.set(address, found.length > 0 ? found : (reverseNames.get(address) ?? []));
      }
    };
    await Promise.all(Array.from({ length: LOOKUPS_AT_ONCE }, work));
    return names;
  };
  /** Resolves once the files are in force, perhaps before slow reverse lookups are. */
  const scan = async (): Promise<void> => {
    const thisScan = ++latestScan;
    const files = (await Promise.all(folders().map(list))).flat();
    if (thisScan !== latestScan) return;
    director.setMaintenance(maintenanceLookup(files, reverseNames));
    if (!files.some(namesAHost)) return;
    const applied = lookUpNames().then((names) => {
      if (thisScan !== latestScan) return;
      reverseNames = names;
      director.setMaintenance(maintenanceLookup(files, names));
    });
    await new Promise<void>((resolve) => {
      const timer = context.clock.after(REVERSE_LOOKUP_WAIT_MS, resolve);
      void applied.then(() => {
        timer.cancel();
        resolve();
      });
    });
  };
  const unwatch = (): void => {
    latestScan++;
    for (const watch of watches) watch.stop();
  };
  const follow = async (): Promise<void> => {
    if (watches.length === 0 && folders().length === 0) return;
    unwatch();
    await scan();
    watches = folders().map((folder) => watchPath(folder, context.clock, () => void scan()));
  };
  await follow();
  return { reconfigure: follow, close: unwatch };
}
