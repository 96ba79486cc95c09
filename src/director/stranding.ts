import type { Service } from '../model/config.js';
import type { ExpirySetting } from '../model/dataplane.js';
import { SCHEDULER_FLAG, type ServiceEntry } from '../model/table.js';

/** sh and mh can be told to pass over a server at weight 0. */
export function hasFallbackFlag({ scheduler }: ServiceEntry): boolean {
  return scheduler === 'sh' || scheduler === 'mh';
}

/** A hashing scheduler keeps choosing a server at weight 0, and then drops the connection. */
export function hashesToIdleServers(entry: ServiceEntry): boolean {
  return hasFallbackFlag(entry) ? !(entry.schedulerFlags & SCHEDULER_FLAG.first) : entry.scheduler === 'dh';
}

/** Whether clients would stay stuck on a server at weight 0. A busy UDP flow never expires by itself. */
export function weightZeroStrands(entry: ServiceEntry): boolean {
  return entry.id.protocol === 'udp' || hashesToIdleServers(entry);
}

/** Whether a server that is taken out stays in the table at weight 0. */
export function quiesces(service: Service): boolean {
  return service.quiescent && !weightZeroStrands(service.entry);
}

/** The sysctl without which this service's clients would keep going to a server that was taken out. */
export function neededSetting(service: Service): ExpirySetting | undefined {
  if (weightZeroStrands(service.entry)) return 'expire_nodest_conn';
  return service.quiescent && service.entry.persistentSeconds > 0 ? 'expire_quiescent_template' : undefined;
}
