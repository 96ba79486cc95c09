import type { PoolHealth, PoolMember, PoolSpec, PoolWatch } from '../model/pool.js';
import { checksOf } from './bind-check.js';
import type { ServiceContext } from './context.js';
import { listServers } from './listing.js';
import { RealServer, type RealServerOwner } from './real-server.js';
import { historyOf, type SavedServer, type SavedService } from './saved-service.js';

/** Of the servers that have left the list, this many of the latest are remembered. */
const MOST_FORMER_SERVERS = 1000;

/** Keeps a service's real servers in step with its file and its pool source. */
export class ServerList {
  realServers: readonly RealServer[] = [];
  private pool: { spec: string; watch: PoolWatch } | undefined;
  private poolMembers: readonly PoolMember[] | undefined;
  /** What is known of servers that are not listed, by endpoint. */
  private readonly former: Map<string, SavedServer>;
  /** Some of `former` may still be waiting for their list to load. */
  private restoring: boolean;
  private hasWarnedOfSrvPorts = false;

  constructor(
    private readonly context: ServiceContext,
    private readonly owner: RealServerOwner,
    saved: SavedService['servers'] = {},
  ) {
    this.former = new Map(Object.entries(saved));
    this.restoring = this.former.size > 0;
  }

  /** False until a pool source has delivered. */
  get complete(): boolean {
    return !this.pool || this.poolMembers !== undefined;
  }

  get poolHealth(): PoolHealth | undefined {
    return this.pool?.watch.health();
  }

  /** Follows the owner's current `service`. */
  update(): void {
    this.follow(this.owner.service.pool?.source);
    this.rebuild();
  }

  stop(): void {
    this.follow(undefined);
    for (const [endpoint, saved] of Object.entries(this.saved())) this.former.set(endpoint, saved);
    this.restoring = true;
    for (const realServer of this.realServers)
      this.context.sharedChecks.resubscribe(realServer, realServer.checks, []);
    this.realServers = [];
  }

  /** What was saved of a newly listed server. It is given out once. */
  takeSaved({ endpoint, ownsEntry }: RealServer): SavedServer {
    const saved = ownsEntry ? this.former.get(endpoint) : undefined;
    if (saved) this.former.delete(endpoint);
    return saved ?? {};
  }

  /** Once every listed server has taken what was saved of it, the rest is about servers that have left. */
  forgetUnlisted(): void {
    if (!this.restoring || !this.complete || this.realServers.some(({ listing }) => listing === 'unresolved'))
      return;
    this.restoring = false;
    for (const [endpoint, saved] of [...this.former]) this.noteFormer(endpoint, saved);
  }

  endHandEdits(): void {
    for (const realServer of this.realServers) {
      realServer.handEdit = undefined;
      realServer.deletedByHand = false;
    }
    for (const [endpoint, saved] of this.former)
      this.former.set(endpoint, { ...saved, handEdit: undefined, deletedByHand: undefined });
  }

  saved(): SavedService['servers'] {
    const servers = Object.fromEntries(this.former);
    for (const realServer of this.realServers) {
      const saved = realServer.decision && realServer.ownsEntry ? realServer.saved() : undefined;
      if (saved) servers[realServer.endpoint] = saved;
    }
    return servers;
  }

  private noteFormer(endpoint: string, saved: SavedServer = {}): void {
    const history = historyOf(saved);
    this.former.delete(endpoint);
    if (!history) return;
    this.former.set(endpoint, history);
    if (this.restoring || this.former.size <= MOST_FORMER_SERVERS) return;
    const [oldest = ''] = this.former.keys();
    this.former.delete(oldest);
  }

  /** The old source's servers stay until the new one delivers. */
  setOutage(active: boolean): void {
    this.pool?.watch.setOutage(active);
  }

  private follow(source: PoolSpec | undefined): void {
    const spec = JSON.stringify(source);
    if (spec === this.pool?.spec) return;
    this.pool?.watch.stop();
    if (!source) {
      this.pool = this.poolMembers = undefined;
      return;
    }
    const watch = this.context.pools.watch(source, (poolMembers) => {
      this.poolMembers = poolMembers;
      this.rebuild();
      this.warnOfSrvPorts();
      this.owner.invalidate();
    });
    this.pool = { spec, watch };
  }

  /** Only masq can send to another port. The checks would pass all the same, so nothing else shows it. */
  private warnOfSrvPorts(): void {
    if (this.hasWarnedOfSrvPorts) return;
    const found = this.realServers.find(
      ({ server, port }) => server.srv && port !== 0 && server.port !== port,
    );
    if (!found) return;
    this.hasWarnedOfSrvPorts = true;
    const { server, port } = found;
    this.owner.events
      .serviceLog(this.owner.service)
      .warn(
        `${server.method} cannot change the port: clients reach port ${port} of ${server.host}, ` +
          `and only the check goes to port ${server.port} of its SRV record`,
      );
  }

  private rebuild(): void {
    const { service } = this.owner;
    const { sharedChecks } = this.context;
    const identity = ({ server, endpoint }: Pick<RealServer, 'server' | 'endpoint'>): string =>
      server.host === server.address ? endpoint : `${server.host} ${endpoint}`;
    const before = new Map(this.realServers.map((realServer) => [identity(realServer), realServer]));

    this.realServers = listServers(service, this.poolMembers ?? []).map((listed) => {
      const key = identity(listed);
      const realServer = before.get(key) ?? new RealServer(this.owner, listed);
      before.delete(key);
      // What the list now says about a server outranks an older edit of the table.
      if (realServer.listing !== listed.listing || realServer.server.weight !== listed.server.weight) {
        realServer.handEdit = undefined;
        realServer.relisted = service.pool !== undefined;
      }
      realServer.server = listed.server;
      realServer.listing = listed.listing;
      const checks = realServer.ownsEntry ? checksOf(service, listed.server) : [];
      realServer.useChecks(sharedChecks.resubscribe(realServer, realServer.checks, checks));
      return realServer;
    });
    for (const realServer of before.values()) {
      sharedChecks.resubscribe(realServer, realServer.checks, []);
      if (realServer.decision && realServer.ownsEntry)
        this.noteFormer(realServer.endpoint, realServer.saved());
      realServer.emitRemoval();
    }
  }
}
