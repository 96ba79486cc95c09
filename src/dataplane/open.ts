import { existsSync } from 'node:fs';
import type { Dataplane } from '../model/dataplane.js';
import type { Clock } from '../util/clock.js';
import { loadModule } from '../util/load-module.js';
import type { Log } from '../util/log.js';
import { DeferredDataplane } from './deferred.js';
import type * as Ipvs from './ipvs.js';
import type * as Memory from './memory.js';
import type * as ProxyPlane from './proxy/proxy.js';

export type DataplaneKind = 'ipvs' | 'proxy' | 'dry-run';

export async function openDataplane(
  kind: DataplaneKind,
  parts: { clock: Clock; log: Log; handedOver?: string | undefined; isNeeded?: boolean },
): Promise<Dataplane> {
  switch (kind) {
    case 'ipvs': {
      const { IpvsDataplane } = await loadModule<typeof Ipvs>('./ipvs.js', import.meta.url);
      const open = (): Dataplane => {
        const kernel = new IpvsDataplane();
        for (const caution of kernel.cautions()) parts.log.warn(caution);
        return kernel;
      };
      // To ask for IPVS would make the kernel load its module. If that is loaded, it may hold former services of ours.
      return parts.isNeeded === false && !existsSync('/proc/net/ip_vs')
        ? new DeferredDataplane(kind, open)
        : open();
    }
    case 'proxy': {
      const { ProxyDataplane } = await loadModule<typeof ProxyPlane>('./proxy/proxy.js', import.meta.url);
      const proxy = new ProxyDataplane(parts.clock, parts.log);
      if (parts.handedOver !== undefined) await proxy.takeOver(parts.handedOver);
      return proxy;
    }
    case 'dry-run':
      return new (await loadModule<typeof Memory>('./memory.js', import.meta.url)).MemoryDataplane();
  }
}
