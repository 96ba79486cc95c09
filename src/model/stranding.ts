// What IPVS does to the clients of a server that is at weight 0, or deleted.
import type { Server, Service } from './config.js';
import type { ExpirySetting } from './dataplane.js';
import { SCHEDULER_FLAG, type ServiceEntry } from './table.js';

/** What happens while a setting is 0. */
const WITHOUT_SETTING: Readonly<Record<ExpirySetting, string>> = {
  expire_nodest_conn:
    'connections to a deleted server hang, and a client that reuses a port can reach a server that is out',
  expire_quiescent_template: 'persistent clients keep going to a server at weight 0, even a dead one',
};

/** sh and mh can be told to pass over a server at weight 0. */
export function hasFallbackFlag({ scheduler }: ServiceEntry): boolean {
  return scheduler === 'sh' || scheduler === 'mh';
}

/** A hashing scheduler keeps choosing a server that is at weight 0 or overloaded, and then refuses the client. */
function choosesUnavailableServers(entry: ServiceEntry): boolean {
  return hasFallbackFlag(entry) ? !(entry.schedulerFlags & SCHEDULER_FLAG.first) : entry.scheduler === 'dh';
}

/** Whether a failed server stays in the table at weight 0. A busy UDP flow would stay on it for ever. */
export function quiescesFailedServers({ quiescent, entry }: Service, server?: Server): boolean {
  return (server?.quiescent ?? quiescent) && entry.id.protocol !== 'udp' && !choosesUnavailableServers(entry);
}

/** The sysctl that must be on before the first server of this service fails. */
export function settingsForFailures(service: Service): ExpirySetting[] {
  if (!quiescesFailedServers(service)) return ['expire_nodest_conn'];
  return service.entry.persistentSeconds > 0 ? ['expire_quiescent_template'] : [];
}

/** Every sysctl that some way of taking a server out of this service needs. */
function settingsForAnyRemoval({ entry }: Service): ExpirySetting[] {
  return entry.persistentSeconds > 0
    ? ['expire_nodest_conn', 'expire_quiescent_template']
    : ['expire_nodest_conn'];
}

/** Something that the kernel does to clients, and that no order of writes can prevent. */
export interface KernelLimit {
  /** `note` if it depends on traffic that the file does not show. */
  readonly severity: 'warning' | 'note';
  readonly message: string;
  readonly fix: string;
}

function serviceLimits({ entry, servers, fallback }: Service): KernelLimit[] {
  const { scheduler } = entry;
  const limits: KernelLimit[] = [];
  if (scheduler === 'dh' && entry.id.protocol !== 'udp') {
    limits.push({
      severity: 'warning',
      message:
        'dh cannot pass over a server at weight 0, so one that is drained or set to weight 0 is deleted, ' +
        'and its open connections are reset',
      fix: 'use lblc, sh or mh if connections must finish',
    });
  }
  if (choosesUnavailableServers(entry) && servers.some(({ upperThreshold }) => upperThreshold > 0)) {
    limits.push({
      severity: 'warning',
      message: `${scheduler} refuses the clients of a server that is at its connection threshold, even if others have room`,
      fix: hasFallbackFlag(entry) ? `add schedflags=${scheduler}-fallback` : 'use lblc, sh or mh',
    });
  }
  if (entry.id.protocol === 'fwm' && scheduler !== 'dh') {
    limits.push({
      severity: 'note',
      message:
        'a server that fails while it has UDP flows under this mark is deleted, even during a drain, ' +
        'and that resets its TCP connections too',
      fix: 'if the mark carries both, give each protocol its own',
    });
  }
  const entries = entry.id.protocol === 'fwm' && entry.persistentSeconds > 0 ? [...servers, fallback] : [];
  const ports = new Set(entries.flatMap((each) => (each?.method === 'masq' && each.port) || []));
  if (ports.size > 0) {
    limits.push({
      severity: ports.size > 1 ? 'warning' : 'note',
      message:
        'under a persistent mark, masq does not change the port: clients reach the port that they asked for',
      fix: 'have every server, and the fallback, listen on the ports of the mark',
    });
  }
  return limits;
}

/** For a setting that is 0, and that Ballast may not or cannot change. */
export function settingLimit(setting: ExpirySetting, cause: string): KernelLimit {
  return {
    severity: 'warning',
    message: `${cause}; unless it is 1, ${WITHOUT_SETTING[setting]}`,
    fix: `run "sysctl -w net.ipv4.vs.${setting}=1", and put it in /etc/sysctl.d`,
  };
}

/** Where clients of these services can be refused or stranded. `staysOff` says which sysctls will not be turned on. */
export function kernelLimits(
  services: readonly Service[],
  staysOff: (setting: ExpirySetting) => boolean,
): (KernelLimit & { readonly service: Service })[] {
  const named = new Set<ExpirySetting>();
  return services.flatMap((service) => {
    const off = settingsForAnyRemoval(service).filter((setting) => !named.has(setting) && staysOff(setting));
    for (const setting of off) named.add(setting);
    return [
      ...serviceLimits(service),
      ...off.map((setting) => settingLimit(setting, `Ballast may not set net.ipv4.vs.${setting}`)),
    ].map((limit) => ({ ...limit, service }));
  });
}
