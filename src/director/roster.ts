import type { PoolHealth, PoolMember, PoolSpec, PoolWatch } from '../model/pool.js';
import { checksOf } from './bind-check.js';
import type { ServiceContext } from './context.js';
import { listServers } from './listing.js';
import { Member, type MemberOwner } from './member.js';

/** Keeps a service's members in step with its file and its pool source. */
export class Roster {
  members: readonly Member[] = [];
  private pool: { spec: string; watch: PoolWatch } | undefined;
  private poolMembers: readonly PoolMember[] | undefined;

  constructor(
    private readonly context: ServiceContext,
    private readonly owner: MemberOwner,
  ) {}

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
    for (const member of this.members) this.context.board.exchange(member, member.checks, []);
    this.members = [];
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
    const former = new Map(this.members.map((member) => [identity(member), member]));

    this.members = listServers(service, this.poolMembers ?? []).map((listed) => {
      const key = identity(listed);
      const member = former.get(key) ?? new Member(this.owner, listed);
      former.delete(key);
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
    for (const member of former.values()) {
      board.exchange(member, member.checks, []);
      member.announceRemoval();
    }
  }
}
