import { familyOf, type Family } from '../model/address.js';
import type { BgpConnection } from './connection.js';
import type { SpeakerParts } from './network.js';
import { chooseNextHop, type NextHop } from './next-hop.js';
import { pathOf, type WantedRoute } from './path.js';
import type { PeerPlan } from './peer-plan.js';
import { withZone } from './public/bgp.js';
import type { Open } from './wire/open.js';
import { encodeAnnouncements, encodeEndOfRib, encodeWithdrawals, type Path } from './wire/update.js';

/** All that is to be announced. */
export interface WantedRoutes {
  /** By address. */
  readonly routes: ReadonlyMap<string, WantedRoute>;
  /** The routes are about to be withdrawn, and are sent as least preferred. */
  readonly draining?: boolean;
  /** These wait: a peer that has them keeps them, and another does not get them yet. */
  readonly deferred?: ReadonlySet<string>;
  /** End-of-RIB is sent once this is set. Until then, a router may keep the routes from before a restart. */
  readonly complete: boolean;
}

/** Brings what one established peer has heard from us in line with the wanted routes. */
export class Advertiser {
  /** The path that each address was last sent with, as JSON. */
  private readonly sent = new Map<string, string>();
  private readonly toRefresh = new Set<Family>();
  private readonly nextHops = new Map<Family, string>();
  /** Why a family that has routes cannot be announced. */
  private readonly obstacles = new Map<Family, string>();
  private sentEnd = false;

  constructor(
    readonly connection: BgpConnection,
    readonly theirs: Open,
    private readonly parts: SpeakerParts,
  ) {}

  get routeCount(): number {
    return this.sent.size;
  }

  /** The families in which the peer has routes of ours. */
  get families(): Family[] {
    return [...new Set([...this.sent.keys()].map(familyOf))];
  }

  get warnings(): string[] {
    return [...this.obstacles].map(([family, cause]) => `cannot announce IPv${family} addresses: ${cause}`);
  }

  /** The next `sync` sends every route of the family again. */
  refresh(family: Family): void {
    this.toRefresh.add(family);
  }

  /** Sends the difference. Toward a peer that is behind it does nothing, so that nothing piles up. */
  sync(wanted: WantedRoutes, plan: PeerPlan): void {
    if (this.connection.congested) return;
    const messages = [this.difference(4, wanted, plan), this.difference(6, wanted, plan)].flat();
    if (wanted.complete && !this.sentEnd) messages.push(...this.theirs.families.map(encodeEndOfRib));
    this.sentEnd ||= wanted.complete;
    if (messages.length > 0) this.connection.send(Buffer.concat(messages));
  }

  private difference(family: Family, wanted: WantedRoutes, plan: PeerPlan): Buffer[] {
    const routes = [...wanted.routes].filter(
      ([address]) =>
        familyOf(address) === family && (this.sent.has(address) || !wanted.deferred?.has(address)),
    );
    if (routes.length === 0) this.obstacles.delete(family);
    const nextHop = routes.length === 0 ? undefined : this.nextHop(family, plan);
    const gone = [...this.sent.keys()].filter(
      (address) => familyOf(address) === family && (nextHop === undefined || !wanted.routes.has(address)),
    );
    for (const address of gone) this.sent.delete(address);
    const withdrawals = encodeWithdrawals(family, gone);
    const again = this.toRefresh.delete(family);
    if (nextHop === undefined) return withdrawals;

    const groups = new Map<string, { path: Path; addresses: string[] }>();
    const internal = this.theirs.asn === this.connection.ours.asn;
    const facts = { plan, nextHop, internal, draining: wanted.draining ?? false };
    for (const [address, route] of routes) {
      const path = pathOf(route, facts);
      const key = JSON.stringify(path);
      if (!again && this.sent.get(address) === key) continue;
      this.sent.set(address, key);
      const group = groups.get(key) ?? { path, addresses: [] };
      groups.set(key, group);
      group.addresses.push(address);
    }
    const announcements = [...groups.values()].flatMap(({ path, addresses }) =>
      encodeAnnouncements(family, addresses, path, this.theirs.wideAsn),
    );
    return [...withdrawals, ...announcements];
  }

  /** Undefined, with a warning, if the family cannot be announced to this peer. */
  private nextHop(family: Family, plan: PeerPlan): NextHop | undefined {
    const { theirs, connection } = this;
    const { address: peer, link } = plan.session;
    const local = connection.link.localAddress;
    if (!theirs.families.includes(family)) {
      return this.warn(family, plan, `the peer has not turned on IPv${family} unicast for us`);
    }
    const current = this.nextHops.get(family);
    const nextHop = chooseNextHop(family, {
      local,
      link,
      peer,
      current,
      addresses: this.parts.addresses(),
      configured: family === 4 ? plan.nextHop4 : plan.nextHop6,
      extendedNextHop: theirs.extendedNextHop && connection.ours.extendedNextHop,
    });
    if (!nextHop) {
      this.nextHops.delete(family);
      const other = familyOf(local) === 6 ? ', or turn on the extended next hop at the router' : '';
      const cause = `the interface of ${local} has no IPv${family} address; set next-hop-ipv${family}${other}`;
      return this.warn(family, plan, cause);
    }
    if (this.obstacles.delete(family) || (current !== undefined && current !== nextHop.address)) {
      this.parts.log.info(`the IPv${family} next hop for ${withZone(peer, link)} is now ${nextHop.address}`);
    }
    this.nextHops.set(family, nextHop.address);
    return nextHop;
  }

  private warn(family: Family, { session }: PeerPlan, cause: string): undefined {
    if (this.obstacles.get(family) !== cause) {
      const peer = withZone(session.address, session.link);
      this.parts.log.warn(`cannot announce IPv${family} addresses to ${peer}: ${cause}`);
    }
    this.obstacles.set(family, cause);
    return undefined;
  }
}
