import { serviceKey } from '../../model/table.js';
import type { DaemonContext } from '../context.js';
import type { StoredServices } from '../saved-services.js';

/** Whether this start carries on with the forwarding of an earlier daemon. Ask before the table is touched. */
export async function carriesOnForwarding(
  { configs, dataplane, options }: DaemonContext,
  saved: StoredServices,
): Promise<boolean> {
  const owned = Object.keys(saved).filter((key) => saved[key]?.owned !== undefined);
  // The proxy's table ends with its daemon. Routes that were kept through that are still good, now that it is back.
  if (options.dataplane !== 'ipvs') return owned.length > 0;
  const listed = configs.flatMap(({ config }) => config.services.map(({ entry }) => serviceKey(entry.id)));
  const ours = new Set([...owned, ...listed]);
  // If the table cannot be read, routes that a router has kept are safer left than dropped.
  return dataplane.readServices().then(
    (live) => live.some(({ id }) => ours.has(serviceKey(id))),
    () => true,
  );
}
