import type { Service } from '../model/config.js';
import type { ServiceTable } from '../model/reconcile.js';
import type { Tunnel } from '../model/table.js';
import type { KernelOnlySettings } from './facts.js';
import type { SavedSettings } from './saved-service.js';

/**
 * The tunnel types and the persistence engine that somebody gave the kernel, and that the file says nothing about.
 * They are remembered, because an entry that we delete and add again would otherwise lose them.
 */
export class KeptSettings implements KernelOnlySettings {
  readonly tunnels: Map<string, Tunnel>;
  persistenceEngine: string | undefined;
  private fileSetTunnels: boolean;
  private fileSetEngine: boolean;

  constructor(saved: SavedSettings = {}) {
    this.tunnels = new Map(Object.entries(saved.tunnels ?? {}));
    this.persistenceEngine = saved.persistenceEngine;
    this.fileSetTunnels = saved.fileSetTunnels ?? false;
    this.fileSetEngine = saved.fileSetEngine ?? false;
  }

  /** To be called before each decision. */
  learn(service: Service, table: ServiceTable): void {
    const engine = table.service?.persistenceEngine || undefined;
    this.fileSetEngine =
      service.entry.persistenceEngine !== undefined || (this.fileSetEngine && engine !== undefined);
    if (this.fileSetEngine) this.persistenceEngine = undefined;
    else if (table.service) this.persistenceEngine = engine;

    this.fileSetTunnels =
      service.tunnel !== undefined ||
      (this.fileSetTunnels && [...table.servers.values()].some(({ tunnel }) => tunnel !== undefined));
    if (this.fileSetTunnels) return this.tunnels.clear();
    for (const [endpoint, { tunnel }] of table.servers) {
      if (tunnel) this.tunnels.set(endpoint, tunnel);
      else if (this.tunnels.size > 0) this.tunnels.delete(endpoint);
    }
  }

  saved(): SavedSettings {
    return {
      tunnels: this.tunnels.size > 0 ? Object.fromEntries(this.tunnels) : undefined,
      persistenceEngine: this.persistenceEngine,
      fileSetTunnels: this.fileSetTunnels || undefined,
      fileSetEngine: this.fileSetEngine || undefined,
    };
  }
}
