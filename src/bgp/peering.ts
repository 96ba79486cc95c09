import type { Family } from '../model/address.js';
import { LogThrottle } from '../util/log-throttle.js';
import { errorMessage } from '../util/text.js';
import { Advertiser, type WantedRoutes } from './advertiser.js';
import { BfdMonitor, type PathListener } from './bfd/monitor.js';
import { BgpConnection, type BgpConnectionListener } from './connection.js';
import { Dialer } from './dialer.js';
import type { IncomingConnection, PeerSocket, SpeakerParts } from './network.js';
import { Offer } from './offer.js';
import type { PeerPlan } from './peer-plan.js';
import { withZone, type BgpPeerStatus } from './public/bgp.js';
import { Notification, shutdown } from './wire/notification.js';
import type { Open } from './wire/open.js';

/** A peer that accepts us and soon closes the session, say over a prefix limit, does not reset the back-off. */
const STABLE_AFTER_MS = 10_000;
const REFRESH_EVERY_MS = 1000;
/** Between two sessions, each cause of failure is logged once, up to this many. */
const MOST_LOGGED_ERRORS = 16;
const MALFORMED_UPDATE_LINES = { periodMs: 10 * 60_000, mostLines: 5 };

/** One configured peer, over however many connections it takes. */
export class Peering implements BgpConnectionListener, PathListener {
  private readonly connections = new Map<'outgoing' | 'incoming', BgpConnection>();
  private readonly dialer: Dialer;
  private readonly offer: Offer;
  private readonly malformedUpdates: LogThrottle;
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

  /** `restarted` says that we carry on with the forwarding of an earlier daemon. */
  constructor(
    private plan: PeerPlan,
    private wanted: WantedRoutes,
    private readonly parts: SpeakerParts,
    restarted: boolean,
  ) {
    const { session } = plan;
    this.since = parts.clock.wallTime();
    this.offer = new Offer(session, restarted);
    this.malformedUpdates = new LogThrottle(parts.clock, MALFORMED_UPDATE_LINES);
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

  /** Ends the session, and calls the peer again without the back-off. */
  reset(): void {
    const notification = shutdown('reset by an operator', 'administrative reset');
    this.offer.forget();
    this.dialer.cancel();
    this.dialer.backoff.reset();
    for (const connection of [...this.connections.values()]) connection.close(notification);
    if (this.running) this.dialer.dialLater();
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
    const { link, localAsn, asn } = this.session;
    return {
      name: this.plan.name,
      address: this.address,
      link,
      localAsn,
      since: this.since,
      lastError: this.lastError,
      localAddress: connections[0]?.link.localAddress,
      asn: this.advertiser?.theirs.asn ?? asn,
      state: furthest ?? (this.dialer.dialing ? 'connect' : this.running ? 'active' : 'idle'),
      bfd: this.bfd?.state ?? 'off',
      announcedRoutes: this.advertiser?.routeCount ?? 0,
      warnings: [...(this.advertiser?.warnings ?? []), ...(this.bfd?.warnings ?? [])],
    };
  }

  /** Of two connections, the one that the higher router ID opened is kept (RFC 4271 section 6.8, RFC 6286). */
  opened(connection: BgpConnection, theirs: Open): void {
    this.parts.onStatusChange();
    if (this.offer.widen(connection.ours, theirs)) {
      return connection.close(
        new Notification('configuration change', { detail: 'the peer offers more now' }),
      );
    }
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
    this.offer.noteEstablished();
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
      log.warn(`${this.address} does not offer graceful restart, so a restart takes our routes from it`);
    }
    this.bfd?.watchFrom(connection.link.localAddress);
    this.bfd?.expectUp(theirs.asn === connection.ours.asn);
    this.sync();
    if (this.bfd && this.survivesRestart) this.notifyOnCrash(connection);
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

  malformedUpdate(fault: string): void {
    if (this.malformedUpdates.allows(fault)) {
      this.parts.log.warn(`${this.address} sent a malformed UPDATE, which is ignored: ${fault}`);
    }
  }

  capabilitiesRefused(data: Buffer, theirs: Open | undefined): void {
    if (!this.offer.narrow(data, theirs)) return;
    this.dialer.backoff.reset();
    this.parts.log.info(`${this.address} insists on its own capabilities; we offer no others from now on`);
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

  private get address(): string {
    return withZone(this.session.address, this.session.link);
  }

  /** As PyBal's log names a peering. */
  private get title(): string {
    const { address, plan } = this;
    return `ASN ${plan.session.localAsn} peer ${address}${plan.name === address ? '' : ` (${plan.name})`}`;
  }

  /** Once FRR has seen the connection close, it keeps the routes for the restart time, whatever BFD then says. */
  private notifyOnCrash(connection: BgpConnection): void {
    connection.notifyOnCrash((error) => {
      const risk = `after a crash, ${this.address} may keep our routes for the whole restart time`;
      this.parts.log.warn(`${risk}: the crash notifier does not run: ${errorMessage(error)}`);
    });
  }

  private attach(side: 'outgoing' | 'incoming', link: PeerSocket): void {
    const ours = this.offer.open(link.localAddress, this.parts.addresses());
    this.connections.set(side, new BgpConnection(link, ours, this.session.asn, this.parts.clock, this));
    // Some routers want BFD up before they let BGP through.
    this.bfd?.watchFrom(link.localAddress);
    this.parts.onStatusChange();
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
