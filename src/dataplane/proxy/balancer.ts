import { addressToBytes, formatEndpoint, type Endpoint } from '../../model/address.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { StoredServer, StoredService } from '../memory.js';
import type { StickyEntry } from './restart-state.js';
import { SCHEDULERS, type Scheduler } from './schedulers.js';

/** Past this many remembered clients, the one that came first is forgotten. */
const MOST_STICKY_CLIENTS = 100_000;

/** One TCP connection or UDP flow, counted for its server. */
export interface Flow {
  readonly target: Endpoint;
  countIn(bytes: number): void;
  countOut(bytes: number): void;
  /** May be called more than once. */
  end(): void;
}

interface StickyClient {
  readonly server: StoredServer;
  flows: number;
  expiry?: Timer;
}

/** Chooses servers for one service as IPVS would: persistence first, then thresholds and the scheduler. */
export class Balancer {
  private scheduler: { name: string; pick: Scheduler | undefined } | undefined;
  private readonly sticky = new Map<string, StickyClient>();
  private readonly overloaded = new WeakSet<StoredServer>();
  private readonly open = new Set<{ server: StoredServer; cut: () => void }>();

  constructor(
    readonly service: StoredService,
    private readonly clock: Clock,
    private readonly leavesQuiescent: () => boolean,
  ) {}

  /** Undefined if no server can take it. `cut` is called if the server leaves the table. A flow of the last daemon has its `target` already. */
  admit(client: Endpoint, cut: () => void, target?: Endpoint): Flow | undefined {
    const { entry, traffic } = this.service;
    const key = entry.persistentSeconds > 0 ? networkOf(client.address, entry.prefixLength) : undefined;
    const server = target ? this.serverAt(target) : (this.remembered(key) ?? this.schedule(client));
    if (!server) return undefined;
    const release = key === undefined ? undefined : this.stick(key, server);
    const tally = entry.id.protocol === 'tcp' ? 'active' : 'inactive';
    const record = { server, cut };
    const books = [traffic, server.traffic];
    this.open.add(record);
    server[tally]++;
    for (const book of books) book.connections++;
    const count = (packets: 'packetsIn' | 'packetsOut', total: 'bytesIn' | 'bytesOut') => (bytes: number) => {
      for (const book of books) {
        book[packets]++;
        book[total] += bytes;
      }
    };
    return {
      target: server.entry,
      countIn: count('packetsIn', 'bytesIn'),
      countOut: count('packetsOut', 'bytesOut'),
      end: () => {
        if (!this.open.delete(record)) return;
        server[tally]--;
        release?.();
      },
    };
  }

  get stickyEntries(): StickyEntry[] {
    return [...this.sticky].map(([key, { server }]) => ({ key, target: server.entry }));
  }

  /** Takes over the last daemon's persistence. Each client's time begins again. */
  restoreSticky(entries: readonly StickyEntry[]): void {
    for (const { key, target } of entries) {
      const server = this.serverAt(target);
      if (server) this.stick(key, server)();
    }
  }

  /** Cuts the flows of servers that are no longer in the table. */
  cutRemoved(): void {
    for (const { server, cut } of this.open) if (!this.has(server)) cut();
  }

  close(): void {
    for (const key of this.sticky.keys()) this.forget(key);
    for (const { cut } of this.open) cut();
  }

  private has(server: StoredServer): boolean {
    return this.serverAt(server.entry) === server;
  }

  private serverAt(endpoint: Endpoint): StoredServer | undefined {
    return this.service.servers.get(formatEndpoint(endpoint));
  }

  private remembered(key: string | undefined): StoredServer | undefined {
    const server = key === undefined ? undefined : this.sticky.get(key)?.server;
    if (key === undefined || !server) return undefined;
    if (this.has(server) && (server.entry.weight > 0 || !this.leavesQuiescent())) return server;
    this.forget(key);
    return undefined;
  }

  private schedule(client: Endpoint): StoredServer | undefined {
    const { scheduler: name, schedulerFlags } = this.service.entry;
    if (this.scheduler?.name !== name) this.scheduler = { name, pick: SCHEDULERS.get(name)?.() };
    const able = [...this.service.servers.values()].filter((server) => this.canTakeMore(server));
    return able.length > 0 ? this.scheduler.pick?.(able, client, schedulerFlags) : undefined;
  }

  /** As in IPVS, a server at its upper threshold gets no client until it is below the lower one, or three quarters. */
  private canTakeMore(server: StoredServer): boolean {
    const { weight, upperThreshold, lowerThreshold } = server.entry;
    const flows = server.active + server.inactive;
    if (upperThreshold > 0 && flows >= upperThreshold) this.overloaded.add(server);
    else if (upperThreshold === 0 || flows < (lowerThreshold || upperThreshold * 0.75)) {
      this.overloaded.delete(server);
    }
    return weight > 0 && !this.overloaded.has(server);
  }

  /** Ties a client to a server. The time starts to run when its last flow has called what this returns. */
  private stick(key: string, server: StoredServer): () => void {
    const client = this.sticky.get(key) ?? { server, flows: 0 };
    if (!this.sticky.has(key)) {
      const [oldest] = this.sticky.keys();
      if (oldest !== undefined && this.sticky.size >= MOST_STICKY_CLIENTS) this.forget(oldest);
      this.sticky.set(key, client);
      server.persistent++;
    }
    client.expiry?.cancel();
    client.flows++;
    return () => {
      if (--client.flows > 0 || this.sticky.get(key) !== client) return;
      client.expiry = this.clock.after(this.service.entry.persistentSeconds * 1000, () => this.forget(key));
    };
  }

  private forget(key: string): void {
    const client = this.sticky.get(key);
    if (!client) return;
    client.expiry?.cancel();
    client.server.persistent--;
    this.sticky.delete(key);
  }
}

function networkOf(address: string, prefixLength: number): string {
  const bytes = addressToBytes(address.replace(/%.*/, ''));
  return (BigInt(`0x${bytes.toString('hex')}`) >> BigInt(bytes.length * 8 - prefixLength)).toString(16);
}
