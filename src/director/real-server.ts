import { otherPortOf } from '../checks/public/check-port.js';
import type { DaemonPhase } from '../model/alerts.js';
import type { Server, Service } from '../model/config.js';
import type { LiveServer } from '../model/dataplane.js';
import type { EventBus } from '../model/events.js';
import type { Override } from '../model/override.js';
import type { Health, Reason, ServerState, ServerStatus } from '../model/status.js';
import { quiescesFailedServers } from '../model/stranding.js';
import { tablePortOf } from '../model/table.js';
import type { Clock } from '../util/clock.js';
import type { ServerDecision } from './decide.js';
import type { DrainCut, ServerFacts } from './facts.js';
import { FlapDamper } from './flapping.js';
import {
  checkedWeightOf,
  combinedHealth,
  type CheckHealth,
  type HealthChange,
  type HealthListener,
} from './health.js';
import type { ListedServer } from './listing.js';
import type { OpenConnections } from './open-connections.js';
import { because } from './reasons.js';
import { mustLoseUdpFlows } from './removal.js';
import type { SavedServer } from './saved-service.js';
import type { PoolState } from './threshold.js';

const NOT_DECIDED: ServerState = { enabled: true, health: 'unknown', pooled: false };

function givesWeight({ check: { spec } }: CheckHealth): boolean {
  return spec.probe.kind === 'file' || (spec.probe.kind === 'command' && spec.probe.givesWeight === true);
}

export interface RealServerOwner {
  readonly service: Service;
  readonly events: EventBus;
  readonly clock: Clock;
  readonly daemonPhase: DaemonPhase;
  invalidate(): void;
}

export interface HandEdit {
  /** Undefined is a removal. */
  readonly weight: number | undefined;
  /** Monotonic time. */
  readonly at: number;
  /** Whether the server was up at that time, or at its first verdict after it. */
  up?: boolean | undefined;
}

/** One server of one service: gathers its facts for `decide`, and remembers what was decided. */
export class RealServer implements ServerFacts, HealthListener {
  server: Server;
  endpoint: string;
  listing: ServerFacts['listing'];
  checks: readonly CheckHealth[] = [];
  health: Health = 'unknown';
  failure: string | undefined;
  checkedWeight: number | undefined;
  maintenanceFile: string | undefined;
  depoolOverride: Override | undefined;
  weightOverride: Override | undefined;
  handEdit: HandEdit | undefined;
  deletedByHand = false;
  /** Its pool has changed its entry since the last event. */
  relisted = false;
  wasPooled = false;
  poolState: PoolState = 'out';
  hasServed = false;
  /** Unlike `hasServed`, this covers only the time since this daemon started. */
  hasBeenPooled = false;
  failedAt: number | undefined;
  finishing = false;
  connections: OpenConnections | undefined;
  hasUdpFlows = false;
  /** It has had a verdict since the last start or reload, and that is in the table. */
  settled = false;
  returnedAt: number | undefined;
  readonly listedAt: number;
  decision: ServerDecision | undefined;
  private since = 0;
  private wasOut = false;
  /** It has failed, and a check that began since has yet to pass `rise` times. */
  private rising = false;
  private damper: FlapDamper | undefined;

  constructor(
    private readonly owner: RealServerOwner,
    listed: ListedServer,
  ) {
    ({ server: this.server, endpoint: this.endpoint, listing: this.listing } = listed);
    this.listedAt = owner.clock.now();
  }

  get holdDown(): ServerFacts['holdDown'] {
    return this.damper?.holdDown;
  }

  get drainCut(): DrainCut | undefined {
    return this.decision?.drainCut;
  }

  /** The phase that its next change belongs to. */
  get phase(): DaemonPhase {
    const { daemonPhase } = this.owner;
    return this.settled && daemonPhase !== 'stopping' ? 'running' : daemonPhase;
  }

  /** Whether the next decision is its first, or the first with a verdict. */
  get isSettling(): boolean {
    return !this.settled && (!this.decision || !this.awaitsVerdict);
  }

  /** Whether it is at weight 0, and would have to be deleted if it had UDP flows. */
  get mayStrandUdp(): boolean {
    const { weight, removal } = this.decision ?? {};
    return weight === 0 && removal !== undefined && mustLoseUdpFlows(this, removal);
  }

  get port(): number {
    return tablePortOf(this.owner.service.entry.id, this.server);
  }

  /** What overrides may call it. One from SRV goes by its address while its target has several, so both count. */
  get names(): readonly string[] {
    const { host, address, srv } = this.server;
    return srv ? [address, srv.target] : [host];
  }

  /** Whether the table entry at `endpoint` is this server's. */
  get ownsEntry(): boolean {
    return this.listing === 'enabled' || this.listing === 'disabled';
  }

  private get awaitsVerdict(): boolean {
    return this.health === 'unknown' && this.checks.length > 0;
  }

  /** Before its first decision: takes what the table has for it, and what an earlier daemon saved. */
  adopt(saved: SavedServer, tableWeight: number | undefined, tableWasLost: boolean): void {
    const { clock } = this.owner;
    const { poolState = 'out', handEdit, returnedAt } = saved;
    this.wasPooled = this.hasBeenPooled = (tableWeight ?? 0) > 0;
    if (this.wasPooled && this.health === 'unknown' && this.checks.some(givesWeight))
      this.checkedWeight = tableWeight;
    if (this.wasPooled) this.poolState = poolState === 'out' ? 'in' : poolState;
    else if (tableWasLost) this.poolState = poolState;
    this.hasServed = saved.hasServed ?? false;
    if (saved.failedAt !== undefined && this.poolState !== 'in') {
      this.failedAt = saved.failedAt;
      this.wasOut = !this.wasPooled;
      this.assessHealth();
    }
    if (saved.flapping) this.damper = FlapDamper.restore(saved.flapping, clock);
    this.finishing = tableWeight === 0 && saved.finishing === true;
    this.hasUdpFlows = tableWeight === undefined && saved.hasUdpFlows === true;
    this.deletedByHand = tableWeight === undefined && saved.deletedByHand === true;
    if (this.wasPooled && returnedAt !== undefined)
      this.returnedAt = clock.now() - Math.max(0, clock.wallTime() - returnedAt);
    // What was done to the list or the table while no daemon ran is newer than the edit.
    const stillListed = handEdit?.listing === this.listing && handEdit.listedWeight === this.server.weight;
    if (!stillListed || (tableWeight !== undefined && tableWeight !== handEdit.weight)) return;
    this.handEdit = { weight: handEdit.weight, at: -Infinity, up: handEdit.up };
    this.followHealthInHandEdit();
  }

  /** What `adopt` needs after a restart. Undefined if that is nothing. */
  saved(): SavedServer | undefined {
    const { service, clock } = this.owner;
    const { handEdit, deletedByHand, hasUdpFlows, returnedAt, listing } = this;
    // Without a threshold, the table says enough about a server that is in the pool.
    const guarded = this.hasServed && (service.depoolThreshold > 0 || !this.wasPooled);
    const finishing = this.finishing && !quiescesFailedServers(service, this.server);
    const warmsFor = this.decision?.pooled && returnedAt !== undefined ? clock.now() - returnedAt : Infinity;
    const warming = warmsFor < service.slowStartMs;
    const flapping = this.damper?.saved(clock);
    if (![guarded, handEdit, deletedByHand, hasUdpFlows, finishing, warming, flapping].some(Boolean))
      return undefined;
    return {
      ...(guarded && { poolState: this.poolState, hasServed: true, failedAt: this.failedAt }),
      returnedAt: warming ? Math.round(clock.wallTime() - warmsFor) : undefined,
      handEdit: handEdit && {
        weight: handEdit.weight,
        up: handEdit.up,
        listing,
        listedWeight: this.server.weight,
      },
      flapping,
      deletedByHand: deletedByHand || undefined,
      finishing: finishing || undefined,
      hasUdpFlows: hasUdpFlows || undefined,
    };
  }

  editByHand(weight: number | undefined, now: number): void {
    this.handEdit = { weight, at: now };
    this.followHealthInHandEdit();
  }

  settle(): void {
    this.settled = this.decision?.health !== 'unknown' || this.checks.length === 0;
  }

  useChecks(checks: readonly CheckHealth[]): void {
    this.checks = checks;
    this.assessHealth();
  }

  checked(health: CheckHealth, { result, failuresBefore, verdict, changesStatus }: HealthChange): void {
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
    if (!changesStatus && !this.rising) return;
    this.assessHealth();
    this.owner.invalidate();
  }

  /** An operator's `pool`: forget hand edits and flapping. */
  clearHandEditAndFlapping(): void {
    this.handEdit = undefined;
    this.deletedByHand = false;
    this.damper = undefined;
  }

  /** To be called before each decision. */
  prepare(now: number): void {
    if (this.wasOut) this.returnedAt = now;
  }

  accept(decision: ServerDecision, wallTime: number): void {
    const before = this.decision;
    this.decision = decision;
    this.wasPooled = decision.pooled;
    this.poolState = decision.poolState;
    this.finishing = decision.finishing;
    if (decision.reason.code !== 'awaiting-check') this.wasOut = !decision.pooled;
    if (decision.pooled) {
      this.hasServed = this.hasBeenPooled = true;
      this.deletedByHand = this.hasUdpFlows = false;
      this.connections = undefined;
    }
    if (before?.reason.code !== decision.reason.code) this.since = wallTime;
    else if (before.health === decision.health && before.pooled === decision.pooled && !this.relisted) return;
    this.emitChange(before, decision, decision.reason);
  }

  emitRemoval(): void {
    if (this.decision) this.emitChange(this.decision, undefined, this.decision.reason);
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
      overrides: [this.depoolOverride, this.weightOverride].filter((override) => override !== undefined),
      live: this.ownsEntry ? live : undefined,
    };
  }

  private emitChange(before: ServerState | undefined, state: ServerState | undefined, reason: Reason): void {
    const { host, address, weight } = this.server;
    const server = { host, address, port: this.port, weight };
    const { service, events } = this.owner;
    const { relisted, phase } = this;
    const cutConnections = this.drainCut !== undefined;
    events.emit({ kind: 'server', service, server, before, state, reason, relisted, cutConnections, phase });
    this.relisted = false;
  }

  private assessHealth(): void {
    const { service, clock } = this.owner;
    const before = this.health;
    this.health = service.frozen || !this.ownsEntry ? 'unknown' : combinedHealth(this.checks);
    // A check that a reload began has no weight yet, and the last one is nearer the truth than the file's.
    if (this.health !== 'unknown') this.checkedWeight = checkedWeightOf(this.checks, this.server.weight);
    const failing =
      this.checks.find(({ verdict }) => verdict === 'down') ??
      this.checks.find(({ verdict, lastFailure }) => verdict === 'unknown' && lastFailure !== undefined);
    this.failure =
      failing &&
      `${failing.name} check failed: ${failing.lastFailure}${otherPortOf(failing.check, this.port)}`;
    // A check that a restart or a reload began knows of no failure, and would let the server in at its first pass.
    const short = this.checks.find(({ passes, check }) => passes < check.spec.rise);
    this.rising = this.health === 'up' && this.failedAt !== undefined && short !== undefined;
    if (this.rising && short) {
      this.health = 'down';
      this.failure = `${short.name} check has passed ${short.passes} of ${short.check.spec.rise} times since it failed`;
    }

    const isUp = this.health === 'up';
    if (this.health !== 'unknown') this.failedAt = isUp ? undefined : (this.failedAt ?? clock.wallTime());
    this.followHealthInHandEdit();
    if (before === 'unknown' || this.health === 'unknown' || isUp === (before === 'up')) return;
    if (service.flapHoldMs === 0) return;
    this.damper ??= new FlapDamper();
    if (isUp) this.damper.recovered(clock.now(), service.flapHoldMs);
    else this.damper.failed(clock.now());
  }

  private followHealthInHandEdit(): void {
    if (!this.handEdit || this.health === 'unknown') return;
    const up = this.health === 'up';
    if ((this.handEdit.up ??= up) !== up) this.handEdit = undefined;
  }
}
