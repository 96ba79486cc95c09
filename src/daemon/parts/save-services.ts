import type { Director } from '../../director/director.js';
import { serviceKey } from '../../model/table.js';
import type { Timer } from '../../util/clock.js';
import type { DaemonContext, DaemonPart } from '../context.js';
import type { ServicesFile, StoredServices } from '../saved-services.js';

const SAVE_AFTER_MS = 1000;
/** A save covers every service, and each new service asks for one. So the pause after it is this many times its cost. */
const PAUSE_FACTOR = 20;

/** Saves what the director knows, so that a restart changes nothing by itself. `loaded` is what was there at the start. */
export function saveServices(
  context: DaemonContext,
  director: Director,
  file: ServicesFile,
  loaded: StoredServices,
): DaemonPart {
  const { clock, events, options } = context;
  // A dry run shares its folder with the real daemon, whose table it does not have.
  if (options.dataplane === 'dry-run') return {};
  let timer: Timer | undefined;
  let urgent = false;
  let started = false;
  let pauseEndsAt = 0;
  let last = { services: loaded, text: '' };

  const save = async (): Promise<void> => {
    timer?.cancel();
    timer = undefined;
    urgent = false;
    const beganAt = clock.now();
    const fileOf = new Map(
      context.configs.flatMap(({ path, config }) =>
        config.services.map(({ entry }) => [serviceKey(entry.id), path] as const),
      ),
    );
    const services: StoredServices = Object.fromEntries(
      Object.entries(director.saved()).map(([key, saved]) => [
        key,
        { ...saved, file: fileOf.get(key) ?? last.services[key]?.file },
      ]),
    );
    const text = JSON.stringify(services);
    pauseEndsAt = clock.now() + Math.min(PAUSE_FACTOR * (clock.now() - beganAt), SAVE_AFTER_MS);
    if (text === last.text) return;
    last = { services, text };
    // A failed save is reported and tried again where it happens.
    await file.save(services).catch(() => undefined);
  };
  const saveSoon = (atOnce: boolean): void => {
    if (urgent || (timer && !atOnce)) return;
    timer?.cancel();
    urgent = atOnce;
    timer = clock.after(atOnce ? Math.max(0, pauseEndsAt - clock.now()) : SAVE_AFTER_MS, () => void save());
  };

  // What cannot be learnt from the checks again must be on disk before a kill -9.
  const subscription = events.on(['server', 'table', 'outage', 'phase', 'notice'], (event) => {
    if (event.kind === 'notice' && !('service' in event)) return;
    const isHandEdit = event.kind === 'server' && event.reason.code === 'hand-edit';
    saveSoon(isHandEdit || event.kind === 'phase' || (event.kind === 'table' && event.role === 'service'));
  });
  return {
    started() {
      started = true;
      return save();
    },
    async close() {
      subscription.stop();
      if (started || timer) await save();
    },
  };
}
