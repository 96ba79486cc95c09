import { isDeepStrictEqual } from 'node:util';
import { familyOf } from '../model/address.js';
import type { Service } from '../model/config.js';
import type { EventBus } from '../model/events.js';
import type { DirectorView, ServiceReadiness } from '../model/status.js';
import { serviceKey } from '../model/table.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log, Subscription } from '../util/log.js';
import type { WantedRoutes } from './advertiser.js';
import { CheckGate } from './check-gate.js';
import { decideRoute, describeChecking, type RouteDecision, type RoutedService } from './decide-route.js';
import { describeDrain } from './drain.js';
import type { WantedRoute } from './path.js';
import { BGP_DEFAULTS, type BgpDrainStatus, type BgpSettings, type BgpStatus } from './public/bgp.js';
import { RouteWeights } from './route-weights.js';
import type { ServiceAddress } from './service-addresses.js';
import type { Speaker } from './speaker.js';

/** Adding up the weights takes time in proportion to the servers, so a burst of changes is added up once. */
const WEIGH_AFTER_MS = 500;

export interface RouteAnnouncerParts {
  readonly clock: Clock;
  readonly events: EventBus;
  readonly director: Pick<DirectorView, 'phase' | 'readiness' | 'status' | 'awaitChecks'>;
  readonly speaker: Pick<Speaker, 'announce' | 'status'>;
  /** False on a cluster node while the service's resource runs elsewhere. */
  isActive(service: Service): boolean;
  /** Why this machine cannot take packets for the address. */
  bindingProblem(address: string): string | undefined;
  drain(): BgpDrainStatus | undefined;
}

/** Turns the readiness of the services into the set of routes that the speaker is to announce. */
export class RouteAnnouncer {
  private config: { settings: BgpSettings; addresses: ReadonlyMap<string, ServiceAddress> } | undefined;
  private decisions = new Map<string, RouteDecision>();
  /** The addresses that a new session does not get yet, with the reason. */
  private deferred = new Map<string, string>();
  /** The keys of the services that were ready at the last update. */
  private ready = new Set<string>();
  /** The keys of the services whose first checks are in. */
  private settled = new Set<string>();
  /** The first checks since the start are in. */
  private started = false;
  private lastWanted: WantedRoutes | undefined;
  private review: { at: number; timer: Timer } | undefined;
  private readonly subscription: Subscription;
  private readonly gate: CheckGate;
  private readonly weights: RouteWeights;
  private readonly log: Log;

  constructor(private readonly parts: RouteAnnouncerParts) {
    this.log = parts.events.log('bgp');
    this.gate = new CheckGate(parts.director, () => this.updateSoon());
    this.weights = new RouteWeights(parts.director, this.log);
    this.subscription = parts.events.on(['readiness', 'phase', 'server', 'table'], (event) => {
      if (event.kind === 'server' || event.kind === 'table') return this.weighSoon();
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

  /** The speaker's status has changed. */
  noteSessions(): void {
    if (!this.config) return;
    const hasSession = this.parts.speaker.status().peers.some(({ state }) => state === 'established');
    this.gate.noteSessions(hasSession);
  }

  /** Leaves the routes as they are. */
  stop(): void {
    this.subscription.stop();
    this.gate.stop();
    this.review?.timer.cancel();
    this.config = undefined;
  }

  status(): BgpStatus {
    const { peers, families } = this.parts.speaker.status();
    const drain = this.parts.drain();
    const routes = [...this.decisions].map(([address, { announced, reason }]) => {
      const family = familyOf(address);
      const untaken = families.includes(family)
        ? undefined
        : `ready, but no established peer takes IPv${family} routes`;
      const obstacle = announced ? (this.deferred.get(address) ?? untaken) : reason;
      if (obstacle !== undefined) return { address, announced: false, reason: obstacle, weight: undefined };
      const marked = drain && `least preferred, as this director is ${describeDrain(drain)}`;
      return { address, announced, reason: marked ?? reason, weight: this.weights.of(address) };
    });
    return { peers, routes, drain };
  }

  private get sendsBandwidth(): boolean {
    return this.config?.settings.peers.some(({ linkBandwidth }) => linkBandwidth) ?? false;
  }

  private weighSoon(): void {
    if (this.sendsBandwidth) this.updateAt(this.parts.clock.now() + WEIGH_AFTER_MS);
  }

  private updateAt(at: number): void {
    const { clock } = this.parts;
    if (!this.config || (this.review && this.review.at <= at)) return;
    this.review?.timer.cancel();
    this.review = { at, timer: clock.after(at - clock.now(), () => this.update()) };
  }

  /** Decides every route now. */
  update(): void {
    const { clock, director } = this.parts;
    this.review?.timer.cancel();
    this.review = undefined;
    if (!this.config) return;
    const { settings, addresses } = this.config;
    const readiness = new Map(director.readiness().map((each) => [each.key, each]));
    this.followReadiness(readiness, addresses);

    const before = this.decisions;
    const announced = new Map<string, ServiceAddress>();
    const drain = this.parts.drain();
    const moment = { now: clock.now(), reloading: director.phase === 'reloading' };
    this.decisions = new Map();
    for (const [address, { services, attributes }] of addresses) {
      const active = services.filter((service) => this.parts.isActive(service));
      const obstacle = this.obstacleTo(address, active, drain);
      const facts = { ...moment, obstacle, services: active.map((each) => this.factsOf(each, readiness)) };
      const decision = decideRoute(facts, settings, before.get(address));
      this.decisions.set(address, decision);
      if (decision.announced) announced.set(address, { services: active, attributes });
      if (decision.reviewAt !== undefined) this.updateAt(decision.reviewAt);
    }
    this.logChanges(before);
    this.announce(announced, settings, drain);
  }

  private followReadiness(
    readiness: ReadonlyMap<string, ServiceReadiness>,
    addresses: ReadonlyMap<string, ServiceAddress>,
  ): void {
    const { phase } = this.parts.director;
    const all = [...readiness.values()];
    const ready = new Set(all.filter((each) => each.ready).map(({ key }) => key));
    for (const key of this.ready) if (!ready.has(key)) this.gate.end(key);
    for (const [address, { services }] of addresses) {
      if (this.decisions.get(address)?.announced) continue;
      for (const key of services.map(({ entry }) => serviceKey(entry.id))) {
        if (ready.has(key) && !this.ready.has(key))
          this.gate.begin(key, this.settled.has(key) ? 'again' : 'first');
      }
    }
    this.ready = ready;
    const isSettled = (key: string): boolean =>
      ready.has(key) || phase === 'running' || this.settled.has(key);
    this.settled = new Set(all.map(({ key }) => key).filter(isSettled));
    this.started ||= phase === 'running';
  }

  private obstacleTo(
    address: string,
    active: readonly Service[],
    drain: BgpDrainStatus | undefined,
  ): string | undefined {
    if (drain?.state === 'drained') return `this director is ${describeDrain(drain)}`;
    return active.length === 0
      ? 'its resource does not run on this node'
      : this.parts.bindingProblem(address);
  }

  private announce(
    announced: ReadonlyMap<string, ServiceAddress>,
    settings: BgpSettings,
    drain: BgpDrainStatus | undefined,
  ): void {
    const dampingMs = settings.bandwidthDampingMs ?? BGP_DEFAULTS.bandwidthDampingMs;
    const reviewAt = this.weights.update(
      this.sendsBandwidth ? announced : new Map(),
      this.parts.clock.now(),
      dampingMs,
    );
    if (reviewAt !== undefined) this.updateAt(reviewAt);
    const routes = new Map<string, WantedRoute>();
    const deferredBefore = this.deferred;
    this.deferred = new Map();
    for (const [address, { services, attributes }] of announced) {
      routes.set(address, { ...attributes, weight: this.weights.of(address) });
      const checking = services.find(({ entry }) => this.gate.isChecking(serviceKey(entry.id)));
      if (!checking) continue;
      const reason = describeChecking(checking.name);
      this.deferred.set(address, reason);
      if (!deferredBefore.has(address)) this.log.info(`not announcing ${address} yet (${reason})`);
    }
    const deferred = new Set((this.gate.isCutOff ? routes : this.deferred).keys());
    // End-of-RIB would take a route that waits for the gate from a router that has kept it through a restart.
    // After a drain, that is just what is wanted.
    const complete = drain?.state === 'drained' || (this.started && this.gate.isOpen);
    const wanted = { routes, deferred, draining: drain !== undefined, complete };
    if (!isDeepStrictEqual(wanted, this.lastWanted)) this.parts.speaker.announce(wanted);
    this.lastWanted = wanted;
  }

  private factsOf({ name, entry }: Service, readiness: ReadonlyMap<string, ServiceReadiness>): RoutedService {
    const key = serviceKey(entry.id);
    const { ready = false, reason = '' } = readiness.get(key) ?? {};
    const state = ready ? 'ready' : this.settled.has(key) ? 'failed' : 'pending';
    return { name, reason, state, checking: this.gate.isChecking(key) };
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
