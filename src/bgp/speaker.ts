import { isDeepStrictEqual } from 'node:util';
import type { Family } from '../model/address.js';
import { sleep } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { LogThrottle } from '../util/log-throttle.js';
import { errorMessage } from '../util/text.js';
import type { WantedRoutes } from './advertiser.js';
import { BgpListener } from './listener.js';
import type { IncomingConnection, SpeakerParts } from './network.js';
import { planPeer, type PeerPlan } from './peer-plan.js';
import { Peering } from './peering.js';
import { withZone, type BgpPeerStatus, type BgpSettings } from './public/bgp.js';
import { Notification, shutdown } from './wire/notification.js';

export interface SpeakerStatus {
  readonly peers: readonly BgpPeerStatus[];
  /** The families in which some peer has our routes. */
  readonly families: readonly Family[];
}

export interface SpeakerStopOptions {
  /** Leave the routes with the peers that know graceful restart. */
  readonly restarting: boolean;
  /** How long to wait between withdrawing routes and resolving. */
  readonly drainMs: number;
}

/** An announce-only BGP speaker. It is given the whole wanted set, and works out the difference. */
export class Speaker {
  private peerings = new Map<string, Peering>();
  /** The unnumbered peers that have not been found yet. */
  private missing: BgpPeerStatus[] = [];
  /** The peers that an earlier daemon may have left routes with, by name, until each has had a Peering. */
  private restartedWith: Set<string> | undefined;
  private readonly listener: BgpListener;
  private wanted: WantedRoutes = { routes: new Map(), complete: false };
  private suspended = false;
  private stopping = false;
  private readonly unknownPeers: LogThrottle;

  /** `restarted` says that we carry on with the forwarding of an earlier daemon. */
  constructor(
    private readonly parts: SpeakerParts,
    private readonly restarted: boolean,
  ) {
    this.unknownPeers = new LogThrottle(parts.clock, { mostLines: 1 });
    this.listener = new BgpListener(parts, (incoming) => this.answer(incoming));
  }

  /** A peering whose session settings are the same stays up. */
  configure(settings: BgpSettings): void {
    if (this.stopping) return;
    const before = this.peerings;
    const added: Peering[] = [];
    this.peerings = new Map();
    this.missing = missingPeers(settings);
    this.restartedWith ??= new Set(this.restarted ? settings.peers.map(({ name }) => name) : []);
    for (const plan of plansOf(settings)) {
      const key = `${withZone(plan.session.address, plan.session.link)} ${plan.session.port}`;
      if (this.peerings.has(key)) continue;
      let peering = before.get(key);
      before.delete(key);
      if (peering && isDeepStrictEqual(peering.session, plan.session)) {
        peering.update(this.wanted, plan);
      } else {
        void peering?.stop(new Notification('configuration change'));
        peering = new Peering(plan, this.wanted, this.parts, this.restartedWith.delete(plan.name));
        added.push(peering);
      }
      this.peerings.set(key, peering);
    }
    for (const peering of before.values()) void peering.stop(new Notification('peer de-configured'));
    this.listener.configure(settings);
    if (!this.suspended) for (const peering of added) peering.start();
    this.parts.onStatusChange();
  }

  announce(wanted: WantedRoutes): void {
    if (this.stopping) return;
    this.wanted = wanted;
    for (const peering of this.peerings.values()) peering.update(wanted);
  }

  /** Chooses the next hops again, after `parts.addresses` has changed. */
  addressesChanged(): void {
    this.announce(this.wanted);
  }

  /** `address` is as in the status. */
  reset(peer: Pick<BgpPeerStatus, 'name' | 'address'>): void {
    for (const peering of this.peerings.values()) {
      const { name, address } = peering.status();
      if (name === peer.name && address === peer.address && !this.stopping) peering.reset();
    }
  }

  /** Ends every session, and with it the routes, until `resume`. The routers log `reason`. */
  suspend(reason: string): void {
    this.suspended = true;
    for (const peering of this.peerings.values()) void peering.stop(shutdown(reason));
  }

  resume(): void {
    if (!this.suspended || this.stopping) return;
    this.suspended = false;
    for (const peering of this.peerings.values()) peering.start();
  }

  async stop({ restarting, drainMs }: SpeakerStopOptions): Promise<void> {
    this.stopping = true;
    this.listener.stop();
    const peerings = [...this.peerings.values()];
    // A peer that we have yet to reach may still hold the routes from before the last restart.
    const keepsRoutes = (peering: Peering): boolean =>
      restarting && (peering.survivesRestart || peering.status().state !== 'established');
    const losing = peerings.filter((peering) => !keepsRoutes(peering));
    const hadRoutes = losing.some((peering) => peering.status().announcedRoutes > 0);
    for (const peering of losing) peering.update({ routes: new Map(), complete: true });
    if (hadRoutes && drainMs > 0) {
      this.parts.log.info(`withdrew all routes; forwarding for ${formatDuration(drainMs)} more`);
      await sleep(this.parts.clock, drainMs);
    }
    const notification = shutdown(restarting ? 'Ballast is restarting' : 'Ballast is stopping');
    await Promise.all(
      peerings.map((peering) => peering.stop(losing.includes(peering) ? notification : undefined)),
    );
  }

  status(): SpeakerStatus {
    const peerings = [...this.peerings.values()];
    return {
      peers: [...peerings.map((peering) => peering.status()), ...this.missing],
      families: [...new Set(peerings.flatMap((peering) => peering.announcedFamilies))],
    };
  }

  private answer(incoming: IncomingConnection): void {
    const { log } = this.parts;
    const peering = [...this.peerings.values()].find(
      ({ session }) => session.address === incoming.address && session.link === incoming.link,
    );
    const caller = withZone(incoming.address, incoming.link);
    try {
      if (peering) return peering.answer(incoming);
    } catch (error) {
      log.debug(`cannot take a connection from ${caller}: ${errorMessage(error)}`);
    }
    incoming.refuse();
    const isExpected = peering !== undefined || this.missing.some(({ link }) => link === incoming.link);
    if (isExpected || !this.unknownPeers.allows()) return;
    log.warn(`refused a connection from ${caller}, which is not a configured peer`);
  }
}

function plansOf(settings: BgpSettings): PeerPlan[] {
  return settings.peers.flatMap((peer) =>
    peer.address === undefined ? [] : planPeer(peer, peer.address, settings),
  );
}

function missingPeers({ peers, localAsn }: BgpSettings): BgpPeerStatus[] {
  return peers
    .filter(({ address }) => address === undefined)
    .map(({ name, link, asn, bfd }) => ({
      name,
      link,
      asn,
      localAsn,
      address: '',
      localAddress: undefined,
      state: 'idle',
      since: 0,
      bfd: bfd ? 'down' : 'off',
      announcedRoutes: 0,
      lastError: `no router has been heard on ${link}`,
      warnings: [],
    }));
}
