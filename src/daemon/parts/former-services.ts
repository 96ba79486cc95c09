import { realpathSync } from 'node:fs';
import type { Director } from '../../director/director.js';
import type { OwnedService } from '../../director/saved-service.js';
import { serviceKey, type ServiceEntry } from '../../model/table.js';
import type { Timer } from '../../util/clock.js';
import { STILL_MS } from '../../util/edit-guard.js';
import type { DaemonContext, DaemonPart } from '../context.js';
import type { StoredServices } from '../saved-services.js';
import type { ServiceClaims } from '../service-claims.js';

const LOOK_AGAIN_MS = 10_000;

/** Deletes the services that an earlier daemon left in the table, and that left their file while no daemon ran. */
export function sweepFormerServices(
  context: DaemonContext,
  director: Director,
  claims: ServiceClaims,
  loaded: StoredServices,
): DaemonPart {
  const { clock, events, dataplane } = context;
  const log = events.log('director');
  const left = new Map(
    Object.entries(loaded).flatMap(([key, { owned, file }]) =>
      owned ? [[key, { owned, file }] as const] : [],
    ),
  );
  let timer: Timer | undefined;
  const drop = (key: string, why: string): void => {
    left.delete(key);
    log.clear(`former-service:${key}`, `${key} ${why}`);
  };
  const dropListed = (): void => {
    for (const { config } of context.configs)
      for (const { entry } of config.services) drop(serviceKey(entry.id), 'is checked again');
  };

  const sweep = async (): Promise<void> => {
    const table = new Map((await dataplane.readServices()).map((live) => [serviceKey(live.id), live]));
    const toDelete: OwnedService[] = [];
    for (const [key, { owned, file }] of left) {
      const live = table.get(key);
      if (!live || !isAsLeft(live, owned.entry) || claims.isHeldByOther(key)) {
        if (live) log.info(`${key} is no longer in ${file}; something else has taken it over, so it stays`);
        director.disown(key);
        drop(key, 'is no longer ours');
      } else if (
        context.configs.some(({ path, config }) => isSameFile(path, file) && config.services.length > 0)
      ) {
        drop(key, 'is no longer in its file');
        log.warn(`deleting the service ${owned.name} (${key}), which left ${file} while no daemon ran`);
        toDelete.push(owned);
      } else {
        log.raise(`former-service:${key}`, {
          severity: 'warning',
          message: `the service ${owned.name} (${key}) of ${file} is still in the table, and nothing checks its servers`,
          fix: 'add it to a file that is in use, or delete it with "ipvsadm -D"',
        });
      }
    }
    await director.deleteFormer(toDelete);
  };
  const sweepAfter = (delayMs: number): void => {
    timer?.cancel();
    if (left.size === 0) return;
    // The director reports a table that cannot be read.
    timer = clock.after(
      delayMs,
      () =>
        void sweep()
          .catch(() => undefined)
          .then(() => sweepAfter(LOOK_AGAIN_MS)),
    );
  };
  const begin = (): void => {
    if (left.size > 0) dropListed();
    // A file that was half written at the start has this long to bring its services back.
    sweepAfter(STILL_MS);
  };
  return {
    started: begin,
    reconfigure: begin,
    withdraw() {
      left.clear();
      timer?.cancel();
    },
  };
}

/** The scheduler's flags are left out, as we may have turned one on. */
function isAsLeft(live: ServiceEntry, entry: ServiceEntry): boolean {
  return live.scheduler === entry.scheduler && live.persistentSeconds === entry.persistentSeconds;
}

function isSameFile(path: string, other: string | undefined): boolean {
  try {
    return other !== undefined && (path === other || realpathSync(path) === realpathSync(other));
  } catch {
    return false;
  }
}
