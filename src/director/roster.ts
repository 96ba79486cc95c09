import type { PoolHealth, PoolMember, PoolSpec, PoolWatch } from '../model/pool.js';
import { checksOf } from './bind-check.js';
import type { ServiceContext } from './context.js';
import { listServers } from './listing.js';
import { Member, type MemberOwner } from './member.js';
import { historyOf, type SavedServer, type SavedService } from './saved-service.js';

/** Of the servers that have left the list, this many of the latest are remembered. */
const MOST_FORMER_SERVERS = 1000;

/** Keeps a service's members in step with its file and its pool source. */
export class Roster {
  members: readonly Member[] = [];
  private pool: { spec: string; watch: PoolWatch } | undefined;
  private poolMembers: readonly PoolMember[] | undefined;
  /** What is known of servers that are not members, by endpoint. */
  private readonly former: Map<string, SavedServer>;
  /** Some of `former` may still be waiting for their list to load. */
  private restoring: boolean;

  constructor(
    private readonly context: ServiceContext,
    private readonly owner: MemberOwner,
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

  dismiss(): void {
    this.follow(undefined);
    for (const [endpoint, saved] of Object.entries(this.saved())) this.former.set(endpoint, saved);
    this.restoring = true;
    for (const member of this.members) this.context.board.exchange(member, member.checks, []);
    this.members = [];
  }

  /** What was saved of a new member. It is given out once. */
  takeSaved({ endpoint, ownsEntry }: Member): SavedServer {
    const saved = ownsEntry ? this.former.get(endpoint) : undefined;
    if (saved) this.former.delete(endpoint);
    return saved ?? {};
  }

  /** Once every listed server has taken what was saved of it, the rest is about servers that have left. */
  forgetUnlisted(): void {
    if (!this.restoring || !this.complete || this.members.some(({ listing }) => listing === 'unresolved'))
      return;
    this.restoring = false;
    for (const [endpoint, saved] of [...this.former]) this.noteFormer(endpoint, saved);
  }

  endHandEdits(): void {
    for (const member of this.members) {
      member.handEdit = undefined;
      member.deletedByHand = false;
    }
    for (const [endpoint, saved] of this.former)
      this.former.set(endpoint, { ...saved, handEdit: undefined, deletedByHand: undefined });
  }

  saved(): SavedService['servers'] {
    const servers = Object.fromEntries(this.former);
    for (const member of this.members) {
      const saved = member.decision && member.ownsEntry ? member.saved() : undefined;
      if (saved) servers[member.endpoint] = saved;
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
  private follow(source: PoolSpec | undefined): void {
    const spec = JSON.stringify(source);
    if (spec === this.pool?.spec) return;
    this.pool?.watch.stop();
    if (!source) {
      this.pool = this.poolMembers = undefined;
      return;
    }
    const watch = this.context.pools.watch(source, (members) => {
      this.poolMembers = members;
      this.rebuild();
      this.owner.invalidate();
    });
    this.pool = { spec, watch };
  }

  private rebuild(): void {
    const { service } = this.owner;
    const { board } = this.context;
    const identity = ({ server, endpoint }: Pick<Member, 'server' | 'endpoint'>): string =>
      server.host === server.address ? endpoint : `${server.host} ${endpoint}`;
    const before = new Map(this.members.map((member) => [identity(member), member]));

    this.members = listServers(service, this.poolMembers ?? []).map((listed) => {
      const key = identity(listed);
      const member = before.get(key) ?? new Member(this.owner, listed);
      before.delete(key);
      // What the list now says about a server outranks an older edit of the table.
      if (member.listing !== listed.listing || member.server.weight !== listed.server.weight) {
        member.handEdit = undefined;
        member.relisted = service.pool !== undefined;
      }
      member.server = listed.server;
      member.listing = listed.listing;
      const checks = member.ownsEntry ? checksOf(service, listed.server) : [];
      member.useChecks(board.exchange(member, member.checks, checks));
      return member;
    });
    for (const member of before.values()) {
      board.exchange(member, member.checks, []);
      if (member.decision && member.ownsEntry) this.noteFormer(member.endpoint, member.saved());
      member.announceRemoval();
    }
  }
}
