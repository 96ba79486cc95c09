import { isDeepStrictEqual } from 'node:util';
import { formatEndpoint, type Family } from '../model/address.js';
import { sleep } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { errorMessage } from '../util/text.js';
import type { WantedRoutes } from './advertiser.js';
import { BgpListener } from './listener.js';
import type { IncomingConnection, SpeakerParts } from './network.js';
import { planPeer } from './peer-plan.js';
import { Peering } from './peering.js';
import type { BgpPeerStatus, BgpSettings } from './public/bgp.js';
import { Notification, shutdown } from './wire/notification.js';

const LOG_UNKNOWN_PEERS_EVERY_MS = 60_000;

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
  private readonly listener: BgpListener;
  private wanted: WantedRoutes = { routes: new Map(), complete: false };
  private suspended = false;
  private stopping = false;
  private unknownPeerLoggedAt = -Infinity;

  constructor(private readonly parts: SpeakerParts) {
    this.listener = new BgpListener(parts, (incoming) => this.answer(incoming));
  }

  /** A peering whose session settings are the same stays up. */
  configure(settings: BgpSettings): void {
    if (this.stopping) return;
    const before = this.peerings;
    const added: Peering[] = [];
    this.peerings = new Map();
    for (const plan of settings.peers.map((peer) => planPeer(peer, settings))) {
      const key = formatEndpoint(plan.session);
      if (this.peerings.has(key)) continue;
      let peering = before.get(key);
      before.delete(key);
      if (peering && isDeepStrictEqual(peering.session, plan.session)) {
        peering.update(this.wanted, plan);
      } else {
        void peering?.stop(new Notification('configuration change'));
        added.push((peering = new Peering(plan, this.wanted, this.parts)));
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
      peers: peerings.map((peering) => peering.status()),
      families: [...new Set(peerings.flatMap((peering) => peering.announcedFamilies))],
    };
  }

  private answer(incoming: IncomingConnection): void {
    const { clock, log } = this.parts;
    const peering = [...this.peerings.values()].find(({ session }) => session.address === incoming.address);
    try {
      if (peering) return peering.answer(incoming);
    } catch (error) {
      log.debug(`cannot take a connection from ${incoming.address}: ${errorMessage(error)}`);
    }
    incoming.refuse();
    if (peering || clock.now() - this.unknownPeerLoggedAt < LOG_UNKNOWN_PEERS_EVERY_MS) return;
    this.unknownPeerLoggedAt = clock.now();
    log.warn(`refused a connection from ${incoming.address}, which is not a configured peer`);
  }
}
