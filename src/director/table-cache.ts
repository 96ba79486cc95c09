import { formatEndpoint } from '../model/address.js';
import type { Dataplane, LiveServer, LiveService, TrafficCounters } from '../model/dataplane.js';
import { byEndpoint, type ServiceTable } from '../model/reconcile.js';
import {
  sameServerEntry,
  type ServerEntry,
  type ServiceEntry,
  type ServiceId,
  type TableChange,
} from '../model/table.js';

type DeeplyMutable<Type> = { -readonly [Name in keyof Type]: DeeplyMutable<Type[Name]> };

function copyCounters(to: DeeplyMutable<LiveServer>, from: LiveServer): void {
  to.activeConnections = from.activeConnections;
  to.inactiveConnections = from.inactiveConnections;
  to.persistentClients = from.persistentClients;
  to.traffic.connections = from.traffic.connections;
  to.traffic.packetsIn = from.traffic.packetsIn;
  to.traffic.packetsOut = from.traffic.packetsOut;
  to.traffic.bytesIn = from.traffic.bytesIn;
  to.traffic.bytesOut = from.traffic.bytesOut;
}

/** What we believe the data plane holds for one service: the last read-back, plus our writes since. */
export class TableCache implements ServiceTable {
  service: ServiceEntry | undefined;
  servers = new Map<string, ServerEntry>();
  traffic: TrafficCounters | undefined;
  /** The servers at the last read-back, with their counters. */
  private live = new Map<string, DeeplyMutable<LiveServer>>();
  private changedSinceRead = true;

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
    if (live) return;
    this.servers = new Map();
    this.changedSinceRead = true;
  }

  /** A server as it was at the last read-back. */
  liveServer(endpoint: string): LiveServer | undefined {
    const live = this.live.get(endpoint);
    return live && { ...live, traffic: { ...live.traffic } };
  }

  /** Leaves `servers` the same map if nothing but counters has changed, and else replaces it. */
  async readServers(): Promise<void> {
    const servers = await this.dataplane.readServers(this.id);
    if (!servers) this.noteService(undefined);
    else if (this.updateCounters(servers)) return;
    this.live = byEndpoint(servers ?? []);
    this.servers = new Map(this.live);
    this.changedSinceRead = false;
  }

  /** Rejects if the data plane refuses, and then believes nothing new. */
  async write(change: TableChange): Promise<void> {
    await this.dataplane.apply(change);
    this.changedSinceRead = true;
    if (change.kind === 'delete-service') this.noteService(undefined);
    else if (!('server' in change)) this.service = change.service;
    else if (change.kind === 'delete-server') this.servers.delete(formatEndpoint(change.server));
    else this.servers.set(formatEndpoint(change.server), change.server);
  }

  /**
   * False if the listing has other entries than the last. Keeping every listing until the next would fill the old
   * generation, and checks start late while that is collected.
   */
  private updateCounters(servers: readonly LiveServer[]): boolean {
    if (this.changedSinceRead || servers.length !== this.live.size) return false;
    let index = 0;
    for (const known of this.live.values()) {
      const server = servers[index++];
      if (server?.address !== known.address || server.port !== known.port || !sameServerEntry(server, known))
        return false;
      copyCounters(known, server);
    }
    return true;
  }
}
