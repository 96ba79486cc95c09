import type { Clock } from '../model/clock.js';
import type { Dataplane } from '../model/dataplane.js';
import type { Log } from '../model/log.js';

export type DataplaneKind = 'ipvs' | 'proxy' | 'dry-run';

export async function openDataplane(
  kind: DataplaneKind,
  parts: { clock: Clock; log: Log },
): Promise<Dataplane> {
  switch (kind) {
    case 'ipvs': {
      const kernel = new (await import('./ipvs.js')).IpvsDataplane();
      for (const caution of kernel.cautions()) parts.log.warn(caution);
      return kernel;
    }
    case 'proxy':
      return new (await import('./proxy/proxy.js')).ProxyDataplane(parts.clock, parts.log);
    case 'dry-run':
      return new (await import('./memory.js')).MemoryDataplane();
  }
}
