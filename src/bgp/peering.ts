import { createHash } from 'node:crypto';
import { addressToBytes, familyOf, type Family } from '../model/address.js';
import { Advertiser, type WantedRoutes } from './advertiser.js';
import { BfdMonitor, type PathListener } from './bfd/monitor.js';
import { BgpConnection, type BgpConnectionListener } from './connection.js';
import { Dialer } from './dialer.js';
import type { IncomingConnection, PeerSocket, SpeakerParts } from './network.js';
import type { PeerPlan } from './peer-plan.js';
import type { BgpPeerStatus } from './public/bgp.js';
import { FAMILIES } from './wire/bytes.js';
import { Notification } from './wire/notification.js';
import type { Open } from './wire/open.js';

/** A peer that accepts us and soon closes the session, say over a prefix limit, does not reset the back-off. */
const STABLE_AFTER_MS = 10_000;
const REFRESH_EVERY_MS = 1000;
/** Between two sessions, each cause of failure is logged once, up to this many. */
const MOST_LOGGED_ERRORS = 16;

/** One configured peer, over however many connections it takes. */
export class Peering implements BgpConnectionListener, PathListener {
  private readonly connections = new Map<'outgoing' | 'incoming', BgpConnection>();
  private readonly dialer: Dialer;
  private readonly bfd: BfdMonitor | undefined;
  /** Set while established. */
  private advertiser: Advertiser | undefined;
  private running = false;
  private establishedAt: number | undefined;
  private since: number;
  private lastError: string | undefined;
  private readonly loggedErrors = new Set<string>();
  private refreshedAt = -Infinity;
  private refreshing = false;

  constructor(
    private plan: PeerPlan,
    private wanted: WantedRoutes,
    private readonly parts: SpeakerParts,
  ) {
    const { session } = plan;
    this.since = parts.clock.wallTime();
    this.bfd = session.bfd && new BfdMonitor(session.bfd, session, parts, this);
    this.dialer = new Dialer(
      session,
      parts,
      (link) => this.attach('outgoing', link),
      (cause) => this.noteFailure(cause),
    );
  }

  get session(): PeerPlan['session'] {
    return this.plan.session;
  }

  /** Both sides have offered graceful restart. */
  get survivesRestart(): boolean {
    return this.advertiser?.theirs.restart !== undefined && this.session.restartSeconds !== undefined;
  }

  get announcedFamilies(): Family[] {
    return this.advertiser?.families ?? [];
  }

  start(): void {
    this.running = true;
    this.dialer.dialNow();
  }

  /** Resolves once the sockets are gone. Without a notification it is a graceful restart. */
  async stop(notification?: Notification): Promise<void> {
    const { restartSeconds = 0 } = this.session;
    const reason = notification ?? 'graceful restart; the peer keeps our routes';
    this.running = false;
    this.dialer.cancel();
    const connections = [...this.connections.values()];
    for (const connection of connections) connection.close(reason);
    this.bfd?.stop(notification ? undefined : 1000 * restartSeconds);
    this.parts.onStatusChange();
    await Promise.all(connections.map(({ ended }) => ended));
  }

  /** The plan must have the same session settings. */
  update(wanted: WantedRoutes, plan = this.plan): void {
    this.wanted = wanted;
    this.plan = plan;
    this.sync();
  }

  answer(incoming: IncomingConnection): void {
    if (!this.running || this.advertiser) {
      // If the peer has rebooted, this draws a reset, and its next connection is accepted.
      this.advertiser?.connection.sendKeepalive();
      return incoming.refuse();
    }
    const link = incoming.accept(this.session);
    this.connections.get('incoming')?.close(new Notification('connection collision'));
    this.attach('incoming', link);
  }

  status(): BgpPeerStatus {
    const connections = [...this.connections.values()];
    const states = ['established', 'open-confirm', 'open-sent'] as const;
    const furthest = states.find((state) => connections.some((connection) => connection.state === state));
    const { address, localAsn, asn } = this.session;
    return {
      name: this.plan.name,
      address,
      localAsn,
      since: this.since,
      lastError: this.lastError,
      localAddress: connections[0]?.link.localAddress,
      asn: this.advertiser?.theirs.asn ?? asn,
      state: furthest ?? (this.dialer.dialing ? 'connect' : this.running ? 'active' : 'idle'),
      bfd: this.bfd?.state ?? 'off',
      announcedRoutes: this.advertiser?.routeCount ?? 0,
    };
  }

  /** Of two connections, the one that the higher router ID opened is kept (RFC 4271 section 6.8, RFC 6286). */
  opened(connection: BgpConnection, theirs: Open): void {
    this.parts.onStatusChange();
    if (![...this.connections.values()].some(({ state }) => state === 'open-confirm')) return;
    const { ours } = connection;
    const weAreHigher = (ours.routerId - theirs.routerId || ours.asn - theirs.asn) > 0;
    this.connections
      .get(weAreHigher ? 'incoming' : 'outgoing')
      ?.close(new Notification('connection collision'));
  }

  established(connection: BgpConnection, theirs: Open): void {
    const { clock, log } = this.parts;
    this.advertiser = new Advertiser(connection, theirs, this.parts);
    this.dialer.cancel();
    for (const other of this.connections.values()) {
      if (other !== connection) other.close(new Notification('connection collision'));
    }
    this.establishedAt = clock.now();
    this.since = clock.wallTime();
    this.lastError = undefined;
    this.loggedErrors.clear();
    // PyBal's words, which operators search for.
    log.info(`BGP session established for ${this.title}. State is now: ESTABLISHED`);
    if (this.session.restartSeconds !== undefined && !theirs.restart) {
      log.warn(
        `${this.session.address} does not offer graceful restart, so a restart takes our routes from it`,
      );
    }
    this.bfd?.watchFrom(connection.link.localAddress);
    this.bfd?.expectUp();
    this.sync();
  }

  /** However often a peer asks, it gets the routes once a second. */
  refreshAsked(family: Family): void {
    const { clock } = this.parts;
    this.advertiser?.refresh(family);
    if (this.refreshing) return;
    this.refreshing = true;
    clock.after(this.refreshedAt + REFRESH_EVERY_MS - clock.now(), () => {
      this.refreshing = false;
      this.refreshedAt = clock.now();
      this.sync();
    });
  }

  drained(): void {
    this.sync();
  }

  closed(connection: BgpConnection, reason: string): void {
    const { clock, log } = this.parts;
    for (const [side, known] of this.connections) if (known === connection) this.connections.delete(side);
    if (connection === this.advertiser?.connection) {
      this.advertiser = undefined;
      this.since = clock.wallTime();
      this.lastError = reason;
      if (clock.now() - (this.establishedAt ?? 0) >= STABLE_AFTER_MS) this.dialer.backoff.reset();
      log[this.running ? 'warn' : 'info'](`BGP session gone for ${this.title}: ${reason}`);
    } else if (this.running) {
      this.noteFailure(reason);
    }
    if (this.running && !this.advertiser && !this.connections.has('outgoing')) this.dialer.dialLater();
    this.parts.onStatusChange();
  }

  pathUp(): void {
    if (this.running && this.connections.size === 0) this.dialer.dialNow();
  }

  pathFailed(cause: string): void {
    this.advertiser?.connection.close(new Notification('BFD down', { detail: cause }));
  }

  /** As PyBal's log names a peering. */
  private get title(): string {
    const { localAsn, address } = this.session;
    return `ASN ${localAsn} peer ${address}${this.plan.name === address ? '' : ` (${this.plan.name})`}`;
  }

  private attach(side: 'outgoing' | 'incoming', link: PeerSocket): void {
    const { localAsn, holdSeconds, restartSeconds: seconds, asn } = this.session;
    const ours: Open = {
      asn: localAsn,
      holdSeconds,
      routerId: this.routerId(link),
      wideAsn: true,
      // Both are always offered, so that the first address of a family needs no new connection.
      families: FAMILIES,
      extendedNextHop: familyOf(link.localAddress) === 6,
      restart: seconds === undefined ? undefined : { seconds, restarted: this.establishedAt === undefined },
    };
    this.connections.set(side, new BgpConnection(link, ours, asn, this.parts.clock, this));
    // Some routers want BFD up before they let BGP through.
    this.bfd?.watchFrom(link.localAddress);
    this.parts.onStatusChange();
  }

  private routerId({ localAddress }: PeerSocket): number {
    const address =
      this.session.routerId ??
      (familyOf(localAddress) === 4 ? localAddress : this.parts.network.otherFamilyAddress(localAddress));
    if (address !== undefined) return addressToBytes(address).readUInt32BE();
    // Any number will do (RFC 6286), but older routers want one that looks like a host's address.
    return (10 << 24) | createHash('sha256').update(localAddress).digest().readUIntBE(0, 3);
  }

  private sync(): void {
    this.advertiser?.sync(this.wanted, this.plan);
    this.parts.onStatusChange();
  }

  private noteFailure(cause: string): void {
    this.parts.onStatusChange();
    // The loser of a collision is no failure of the peering.
    if (this.advertiser || [...this.connections.values()].some(({ state }) => state === 'open-confirm'))
      return;
    if (cause.includes('connection collision')) return;
    this.lastError = cause;
    const known = this.loggedErrors.has(cause) || this.loggedErrors.size >= MOST_LOGGED_ERRORS;
    if (!known) this.loggedErrors.add(cause);
    this.parts.log[known ? 'debug' : 'warn'](`no BGP session for ${this.title}: ${cause}; will keep trying`);
  }
}
