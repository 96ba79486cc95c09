import { serviceKey } from '../../model/table.js';
import type { DaemonContext } from '../context.js';
import type { StoredServices } from '../saved-services.js';

/** Whether this start carries on with the forwarding of an earlier daemon. Ask before the table is touched. */
export async function carriesOnForwarding(
  { configs, dataplane, options }: DaemonContext,
  saved: StoredServices,
): Promise<boolean> {
  const keys = configs.flatMap(({ config }) => config.services.map(({ entry }) => serviceKey(entry.id)));
  // The proxy's table ends with its daemon. Routes that were kept through that are still good, now that it is back.
  if (options.dataplane !== 'ipvs') return keys.some((key) => saved[key]?.owned !== undefined);
  // If the table cannot be read, routes that a router has kept are safer left than dropped.
  const live = await dataplane.readServices().catch(() => undefined);
  const present = new Set(live?.map(({ id }) => serviceKey(id)) ?? keys);
  return keys.some((key) => present.has(key));
}
