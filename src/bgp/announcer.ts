import { isDeepStrictEqual } from 'node:util';
import { familyOf } from '../model/address.js';
import type { Service } from '../model/config.js';
import type { EventBus } from '../model/events.js';
import type { DirectorView, ServiceReadiness } from '../model/status.js';
import { serviceKey } from '../model/table.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log, Subscription } from '../util/log.js';
import type { WantedRoutes } from './advertiser.js';
import { decideRoute, type RouteDecision, type RoutedService } from './decide-route.js';
import type { BgpSettings, BgpStatus, RouteAttributes } from './public/bgp.js';
import type { ServiceAddress } from './service-addresses.js';
import type { Speaker } from './speaker.js';

export interface RouteAnnouncerParts {
  readonly clock: Clock;
  readonly events: EventBus;
  readonly director: Pick<DirectorView, 'phase' | 'readiness'>;
  readonly speaker: Pick<Speaker, 'announce' | 'status'>;
  /** False on a cluster node while the service's resource runs elsewhere. */
  isActive(service: Service): boolean;
  /** Why this machine cannot take packets for the address. */
  bindingProblem(address: string): string | undefined;
}

/** Turns the readiness of the services into the set of routes that the speaker is to announce. */
export class RouteAnnouncer {
  private config: { settings: BgpSettings; addresses: ReadonlyMap<string, ServiceAddress> } | undefined;
  private decisions = new Map<string, RouteDecision>();
  /** The keys of the services whose first checks are in. */
  private settled = new Set<string>();
  private lastWanted: WantedRoutes | undefined;
  private review: { at: number; timer: Timer } | undefined;
  private readonly subscription: Subscription;
  private readonly log: Log;

  constructor(private readonly parts: RouteAnnouncerParts) {
    this.log = parts.events.log('bgp');
    this.subscription = parts.events.on(['readiness', 'phase'], (event) => {
      // The next reload may begin before a timer could fire, and hide that the first checks were in.
      if (event.kind === 'phase' && event.phase === 'running') this.update();
      else this.updateSoon();
    });
  }

  /** Addresses that are no longer listed are withdrawn at once, while the table still has them. */
  configure(settings: BgpSettings, addresses: ReadonlyMap<string, ServiceAddress>): void {
    this.config = { settings, addresses };
    this.update();
  }

  /** A burst of changes makes one update. */
  updateSoon(): void {
    this.updateAt(this.parts.clock.now());
  }

  /** Leaves the routes as they are. */
  stop(): void {
    this.subscription.stop();
    this.review?.timer.cancel();
    this.config = undefined;
  }

  status(): BgpStatus {
    const { peers, families } = this.parts.speaker.status();
    const routes = [...this.decisions].map(([address, { announced, reason }]) => {
      const family = familyOf(address);
      if (!announced || families.includes(family)) return { address, announced, reason };
      return {
        address,
        announced: false,
        reason: `ready, but no established peer takes IPv${family} routes`,
      };
    });
    return { peers, routes };
  }

  private updateAt(at: number): void {
    const { clock } = this.parts;
    if (!this.config || (this.review && this.review.at <= at)) return;
    this.review?.timer.cancel();
    this.review = { at, timer: clock.after(at - clock.now(), () => this.update()) };
  }

  private update(): void {
    const { clock, director } = this.parts;
    this.review?.timer.cancel();
    this.review = undefined;
    if (!this.config) return;
    const { settings, addresses } = this.config;
    const readiness = new Map(director.readiness().map((each) => [each.key, each]));
    const isSettled = ({ key, ready }: ServiceReadiness): boolean =>
      ready || director.phase === 'running' || this.settled.has(key);
    this.settled = new Set([...readiness.values()].filter(isSettled).map(({ key }) => key));

    const before = this.decisions;
    const routes = new Map<string, RouteAttributes>();
    const moment = { now: clock.now(), reloading: director.phase === 'reloading' };
    this.decisions = new Map();
    for (const [address, { services, attributes }] of addresses) {
      const active = services.filter((service) => this.parts.isActive(service));
      const obstacle =
        active.length === 0 ? 'its resource does not run on this node' : this.parts.bindingProblem(address);
      const facts = { ...moment, obstacle, services: active.map((each) => this.factsOf(each, readiness)) };
      const decision = decideRoute(facts, settings, before.get(address));
      this.decisions.set(address, decision);
      if (decision.announced) routes.set(address, attributes);
      if (decision.reviewAt !== undefined) this.updateAt(decision.reviewAt);
    }
    this.setWanted({ routes, complete: this.lastWanted?.complete === true || director.phase === 'running' });
    this.logChanges(before);
  }

  private factsOf({ name, entry }: Service, readiness: ReadonlyMap<string, ServiceReadiness>): RoutedService {
    const key = serviceKey(entry.id);
    const { ready = false, reason = '' } = readiness.get(key) ?? {};
    return { name, reason, state: ready ? 'ready' : this.settled.has(key) ? 'failed' : 'pending' };
  }

  private setWanted(wanted: WantedRoutes): void {
    if (!isDeepStrictEqual(wanted, this.lastWanted)) this.parts.speaker.announce(wanted);
    this.lastWanted = wanted;
  }

  private logChanges(before: ReadonlyMap<string, RouteDecision>): void {
    for (const [address, { announced, reason, cause }] of this.decisions) {
      const last = before.get(address);
      if (announced && !last?.announced) this.log.info(`announcing ${address} (${reason})`);
      if (announced || cause === last?.cause) continue;
      const level = cause === 'failed' ? 'warn' : 'info';
      if (last?.announced) this.log[level](`withdrawing ${address} (${reason})`);
      else if (cause !== 'waiting') this.log[level](`not announcing ${address} (${reason})`);
    }
    for (const [address, { announced }] of before) {
      if (announced && !this.decisions.has(address))
        this.log.info(`withdrawing ${address} (no longer listed)`);
    }
  }
}
