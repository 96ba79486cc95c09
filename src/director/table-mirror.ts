import { formatEndpoint } from '../model/address.js';
import type { Dataplane, LiveServer, LiveService, TrafficCounters } from '../model/dataplane.js';
import { byEndpoint, type ServiceTable } from '../model/reconcile.js';
import type { ServerEntry, ServiceEntry, ServiceId, TableChange } from '../model/table.js';

/** What we believe the data plane holds for one service: the last read-back, plus our writes since. */
export class TableMirror implements ServiceTable {
  service: ServiceEntry | undefined;
  servers = new Map<string, ServerEntry>();
  traffic: TrafficCounters | undefined;
  /** The servers at the last read-back, with their counters. */
  live: ReadonlyMap<string, LiveServer> = new Map();

  constructor(
    private readonly dataplane: Dataplane,
    private readonly id: ServiceId,
  ) {}

  get serves(): boolean {
    for (const { weight } of this.servers.values()) if (weight > 0) return true;
    return false;
  }

  noteService(live: LiveService | undefined): void {
    this.service = live;
    this.traffic = live?.traffic;
    if (!live) this.servers = new Map();
  }

  async readServers(): Promise<void> {
    const servers = await this.dataplane.readServers(this.id);
    if (!servers) this.noteService(undefined);
    this.live = byEndpoint(servers ?? []);
    this.servers = new Map(this.live);
  }

  /** Rejects if the data plane refuses, and then believes nothing new. */
  async write(change: TableChange): Promise<void> {
    await this.dataplane.apply(change);
    if (change.kind === 'delete-service') this.noteService(undefined);
    else if (!('server' in change)) this.service = change.service;
    else if (change.kind === 'delete-server') this.servers.delete(formatEndpoint(change.server));
    else this.servers.set(formatEndpoint(change.server), change.server);
  }
}
