import { familyOf, type Family } from '../model/address.js';
import type { BgpConnection } from './connection.js';
import type { SpeakerParts } from './network.js';
import { firstOfEach, type PeerPlan } from './peer-plan.js';
import { BGP_DEFAULTS, type RouteAttributes } from './public/bgp.js';
import type { Open } from './wire/open.js';
import { encodeAnnouncements, encodeEndOfRib, encodeWithdrawals, type Path } from './wire/update.js';

/** All that is to be announced. */
export interface WantedRoutes {
  /** By address, with what the service sets. The peer's and the daemon's settings fill in the rest. */
  readonly routes: ReadonlyMap<string, RouteAttributes>;
  /** End-of-RIB is sent once this is set. Until then, a router may keep the routes from before a restart. */
  readonly complete: boolean;
}

/** Brings what one established peer has heard from us in line with the wanted routes. */
export class Advertiser {
  /** The path that each address was last sent with, as JSON. */
  private readonly sent = new Map<string, string>();
  private readonly toRefresh = new Set<Family>();
  private readonly warnings = new Set<string>();
  private sentEnd = false;
  private otherFamilyAddress: string | undefined;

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
    const routes = [...wanted.routes].filter(([address]) => familyOf(address) === family);
    const nextHop = routes.length === 0 ? undefined : this.nextHop(family, plan);
    const gone = [...this.sent.keys()].filter(
      (address) => familyOf(address) === family && (nextHop === undefined || !wanted.routes.has(address)),
    );
    for (const address of gone) this.sent.delete(address);
    const withdrawals = encodeWithdrawals(family, gone);
    const again = this.toRefresh.delete(family);
    if (nextHop === undefined) return withdrawals;

    const groups = new Map<string, { path: Path; addresses: string[] }>();
    for (const [address, attributes] of routes) {
      const path = this.pathOf(firstOfEach([attributes, plan.attributes]), nextHop);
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

  private pathOf({ med, localPreference, asPath, communities = [] }: RouteAttributes, nextHop: string): Path {
    const { asn } = this.connection.ours;
    const common = { nextHop, med, communities };
    if (this.theirs.asn !== asn) {
      return { ...common, asPath: asPath?.length ? asPath : [asn], localPreference: undefined };
    }
    // A router takes a path with its own AS for a loop.
    const foreign = asPath?.filter((hop) => hop !== asn) ?? [];
    return { ...common, asPath: foreign, localPreference: localPreference ?? BGP_DEFAULTS.localPreference };
  }

  /** Undefined, with a warning, if the family cannot be announced to this peer. */
  private nextHop(family: Family, plan: PeerPlan): string | undefined {
    const { localAddress } = this.connection.link;
    if (!this.theirs.families.includes(family)) {
      return this.warn(family, plan, `the peer has not turned on IPv${family} unicast for us`);
    }
    const configured = family === 4 ? plan.nextHop4 : plan.nextHop6;
    if (configured !== undefined) return configured;
    if (familyOf(localAddress) === family) return localAddress;
    this.otherFamilyAddress ??= this.parts.network.otherFamilyAddress(localAddress);
    if (this.otherFamilyAddress !== undefined) return this.otherFamilyAddress;
    if (family === 4 && this.theirs.extendedNextHop) return localAddress;
    const cause = `the interface of ${localAddress} has no IPv${family} address; set next-hop-ipv${family}`;
    return this.warn(family, plan, cause);
  }

  private warn(family: Family, plan: PeerPlan, cause: string): undefined {
    const warning = `cannot announce IPv${family} addresses to ${plan.session.address}: ${cause}`;
    if (!this.warnings.has(warning)) this.parts.log.warn(warning);
    this.warnings.add(warning);
    return undefined;
  }
}
