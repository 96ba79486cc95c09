import type { Clock } from '../model/clock.js';
import type { Server, Service } from '../model/config.js';
import type { LiveServer } from '../model/dataplane.js';
import type { EventBus } from '../model/events.js';
import type { Override } from '../model/override.js';
import type { Health, Reason, ServerState, ServerStatus } from '../model/status.js';
import { tablePort } from '../model/table.js';
import type { ServerDecision, ServerFacts } from './decide.js';
import { FlapDamper } from './flapping.js';
import { combinedHealth, type CheckHealth, type HealthChange, type HealthListener } from './health.js';
import type { ListedServer } from './listing.js';
import { because } from './reasons.js';
import type { Standing } from './threshold.js';

/** A connection that was being opened as the weight went to 0 needs a moment to show as active. */
const SETTLE_MS = 200;
const NOT_DECIDED: ServerState = { enabled: true, health: 'unknown', pooled: false };

export interface MemberOwner {
  readonly service: Service;
  readonly events: EventBus;
  readonly clock: Clock;
  invalidate(): void;
}

/** One server of one service: gathers its facts for `decide`, and remembers what was decided. */
export class Member implements ServerFacts, HealthListener {
  server: Server;
  endpoint: string;
  listing: ServerFacts['listing'];
  checks: readonly CheckHealth[] = [];
  health: Health = 'unknown';
  failure: string | undefined;
  maintenanceFile: string | undefined;
  outOrder: Override | undefined;
  weightOrder: Override | undefined;
  handEdit: { readonly weight: number | undefined; readonly at: number } | undefined;
  deletedByHand = false;
  /** Its pool has changed its entry since the last event. */
  relisted = false;
  wasPooled = false;
  standing: Standing = 'out';
  idle = false;
  returnedAt: number | undefined;
  decision: ServerDecision | undefined;
  private since = 0;
  private wasOut = false;
  private quiescedAt: number | undefined;
  private damper: FlapDamper | undefined;

  constructor(
    private readonly owner: MemberOwner,
    listed: ListedServer,
  ) {
    ({ server: this.server, endpoint: this.endpoint, listing: this.listing } = listed);
  }

  get holdDown(): ServerFacts['holdDown'] {
    return this.damper?.holdDown;
  }

  get port(): number {
    return tablePort(this.owner.service.entry.id, this.server.method, this.server.port);
  }

  /** Whether the table entry at `endpoint` is this server's. */
  get ownsEntry(): boolean {
    return this.listing === 'enabled' || this.listing === 'disabled';
  }

  useChecks(checks: readonly CheckHealth[]): void {
    this.checks = checks;
    this.assessHealth();
  }

  checked(health: CheckHealth, { result, failuresBefore, verdict, matters }: HealthChange): void {
    const { service, events } = this.owner;
    events.emit({
      kind: 'check',
      service,
      server: this.server,
      state: this.decision ?? NOT_DECIDED,
      check: health.check,
      result,
      failures: health.failuresInRow,
      failuresBefore,
      verdict,
    });
    if (!matters) return;
    this.assessHealth();
    this.owner.invalidate();
  }

  /** An operator's `pool`: forget hand edits and flapping. */
  forgive(): void {
    this.handEdit = undefined;
    this.deletedByHand = false;
    this.damper = undefined;
  }

  /** Notes the entry as read back, with the connections that a drain must wait for. */
  observe(live: LiveServer | undefined, openConnections: number, now: number): void {
    this.quiescedAt = live?.weight === 0 ? (this.quiescedAt ?? now) : undefined;
    this.idle = this.quiescedAt !== undefined && now - this.quiescedAt >= SETTLE_MS && openConnections === 0;
  }

  /** To be called before each decision. */
  prepare(now: number): void {
    if (this.wasOut) this.returnedAt = now;
  }

  accept(decision: ServerDecision, wallTime: number): void {
    const before = this.decision;
    this.decision = decision;
    this.wasPooled = decision.pooled;
    this.standing = decision.standing;
    if (decision.reason.code !== 'awaiting-check') this.wasOut = !decision.pooled;
    if (decision.pooled) {
      this.deletedByHand = this.idle = false;
      this.quiescedAt = undefined;
    }
    if (before?.reason.code !== decision.reason.code) this.since = wallTime;
    else if (before.health === decision.health && before.pooled === decision.pooled && !this.relisted) return;
    this.announce(before, decision, decision.reason);
  }

  announceRemoval(): void {
    if (this.decision) this.announce(this.decision, undefined, this.decision.reason);
  }

  status(live: LiveServer | undefined): ServerStatus {
    const { host, address, method, weight: configuredWeight } = this.server;
    const { enabled, health, pooled } = this.decision ?? NOT_DECIDED;
    return {
      host,
      address,
      port: this.port,
      role: 'real',
      method,
      enabled,
      health,
      pooled,
      configuredWeight,
      weight: this.decision?.weight,
      reason: this.decision?.reason ?? because.awaitingCheck,
      since: this.since,
      checks: this.checks,
      overrides: [this.outOrder, this.weightOrder].filter((order) => order !== undefined),
      live: this.ownsEntry ? live : undefined,
    };
  }

  private announce(before: ServerState | undefined, state: ServerState | undefined, reason: Reason): void {
    const { host, address, weight } = this.server;
    const server = { host, address, port: this.port, weight };
    const { service, events } = this.owner;
    events.emit({ kind: 'server', service, server, before, state, reason, relisted: this.relisted });
    this.relisted = false;
  }

  private assessHealth(): void {
    const { service, clock } = this.owner;
    const before = this.health;
    this.health = service.frozen || !this.ownsEntry ? 'unknown' : combinedHealth(this.checks);
    const failing =
      this.checks.find(({ verdict }) => verdict === 'down') ??
      this.checks.find(({ verdict, lastFailure }) => verdict === 'unknown' && lastFailure !== undefined);
    this.failure = failing && `${failing.name} check failed: ${failing.lastFailure}`;

    const isUp = this.health === 'up';
    if (before === 'unknown' || this.health === 'unknown' || isUp === (before === 'up')) return;
    this.handEdit = undefined;
    if (service.flapHoldMs === 0) return;
    this.damper ??= new FlapDamper();
    if (isUp) this.damper.recovered(clock.now(), service.flapHoldMs);
    else this.damper.failed(clock.now());
  }
}
