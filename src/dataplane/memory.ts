import { formatEndpoint } from '../model/address.js';
import type {
  Dataplane,
  ExpirySetting,
  LiveServer,
  LiveService,
  TrafficCounters,
  UdpFlows,
} from '../model/dataplane.js';
import {
  serviceKey,
  type ServerEntry,
  type ServiceEntry,
  type ServiceId,
  type TableChange,
} from '../model/table.js';

export type Counters = { -readonly [Name in keyof TrafficCounters]: number };

function noTraffic(): Counters {
  return { connections: 0, packetsIn: 0, packetsOut: 0, bytesIn: 0, bytesOut: 0 };
}

export class StoredServer {
  active = 0;
  inactive = 0;
  persistent = 0;
  readonly traffic = noTraffic();

  constructor(public entry: ServerEntry) {}

  snapshot(): LiveServer {
    const { address, port, method, weight, upperThreshold, lowerThreshold, tunnel } = this.entry;
    return {
      address,
      port,
      method,
      weight,
      upperThreshold,
      lowerThreshold,
      ...(tunnel && { tunnel }),
      activeConnections: this.active,
      inactiveConnections: this.inactive,
      persistentClients: this.persistent,
      traffic: { ...this.traffic },
    };
  }
}

export class StoredService {
  readonly servers = new Map<string, StoredServer>();
  readonly traffic = noTraffic();

  constructor(public entry: ServiceEntry) {}
}

function tableError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/** A table that answers as the kernel's does, and forwards nothing. It is a dry run, and the proxy's base. */
export class MemoryDataplane implements Dataplane {
  readonly name: string = 'dry-run';
  protected readonly services = new Map<string, StoredService>();
  protected readonly enabled = new Set<ExpirySetting>();

  refusal(_service: ServiceEntry): string | undefined {
    return undefined;
  }

  async readServices(): Promise<LiveService[]> {
    return [...this.services.values()].map(({ entry, traffic }) => ({ ...entry, traffic: { ...traffic } }));
  }

  async readServers(id: ServiceId): Promise<LiveServer[] | undefined> {
    const service = this.services.get(serviceKey(id));
    return service && [...service.servers.values()].map((server) => server.snapshot());
  }

  async apply(change: TableChange): Promise<void> {
    const key = serviceKey(change.service.id);
    const service = this.services.get(key);
    if (change.kind === 'add-service') {
      if (service) throw tableError('EEXIST', 'the service is already in the table');
      this.services.set(key, new StoredService(change.service));
    } else if (!service) throw tableError('ESRCH', 'the service is not in the table');
    else if ('server' in change) applyToServer(service, change.kind, change.server);
    else if (change.kind === 'edit-service') service.entry = change.service;
    else this.services.delete(key);
  }

  /** Finds none, as nothing is forwarded under a mark. */
  async findUdpFlows(): Promise<UdpFlows> {
    return new Map();
  }

  async isEnabled(setting: ExpirySetting): Promise<boolean> {
    return this.enabled.has(setting);
  }

  /** Never reports a change, as no sysctl is touched. */
  async enable(setting: ExpirySetting): Promise<boolean> {
    this.enabled.add(setting);
    return false;
  }

  async close(): Promise<void> {
    this.services.clear();
  }
}

function applyToServer({ servers }: StoredService, kind: TableChange['kind'], entry: ServerEntry): void {
  const endpoint = formatEndpoint(entry);
  const server = servers.get(endpoint);
  if (kind === 'add-server') {
    if (server) throw tableError('EEXIST', 'the server is already in the table');
    servers.set(endpoint, new StoredServer(entry));
  } else if (!server) throw tableError('ENOENT', 'the server is not in the table');
  else if (kind === 'edit-server') server.entry = entry;
  else servers.delete(endpoint);
}
