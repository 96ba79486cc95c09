import { formatEndpoint } from '../model/address.js';
import type { DaemonPhase } from '../model/alerts.js';
import type { Service } from '../model/config.js';
import type { LiveServer, LiveService } from '../model/dataplane.js';
import type { EventBus } from '../model/events.js';
import { NO_SERVICE, reconcile, type ServiceTable } from '../model/reconcile.js';
import type { ServiceReadiness, ServiceStatus } from '../model/status.js';
import { sameServiceEntry, serviceKey, type TableChange } from '../model/table.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { plural } from '../util/text.js';
import { Contention } from './contention.js';
import type { ServiceContext } from './context.js';
import { decide, type Decision } from './decide.js';
import { fallbackStatus } from './fallback-status.js';
import { adoptHandEdits } from './hand-edits.js';
import type { CheckHealth } from './health.js';
import { KeptSettings } from './kept-settings.js';
import type { RealServer, RealServerOwner } from './real-server.js';
import { OpenConnections } from './open-connections.js';
import { OutageReporter } from './outage.js';
import { because } from './reasons.js';
import { ServerList } from './server-list.js';
import type { SavedService } from './saved-service.js';
import { TableCache } from './table-cache.js';
import { TableWriter } from './table-writer.js';
import { searchForUdpFlows } from './udp-flow-search.js';

const TIMED_DECISION_EVERY_MS = 250;
/** A timed decision reads the service back, so a large one has fewer. */
const TIMED_DECISION_MS_PER_SERVER = 0.1;
const JUST_READ_MS = 20;

export interface WorkQueue {
  /** Calls `sync` soon. */
  decideSoon(controller: ServiceController): void;
  /** Reads the table back, and then calls `sync`. */
  verifySoon(controller: ServiceController): void;
}

/** The one owner of a service's state. The director never runs two of its async methods at once. */
export class ServiceController implements RealServerOwner {
  readonly key: string;
  readonly events: EventBus;
  readonly clock: Clock;
  readonly table: TableCache;
  readonly serverList: ServerList;
  /** It is to be deleted from the table. */
  retired = false;
  private readonly writer: TableWriter;
  private readonly outage: OutageReporter;
  private readonly kept: KeptSettings;
  private readonly contention: Contention;
  /** The last listing found the service itself changed or gone. */
  private serviceDrifted = false;
  private decision: Decision | undefined;
  private refillSuspended: boolean;
  private timesConfigured = 0;
  /** The next decision is the first under this config. */
  private justConfigured = false;
  private stopped = false;
  private outdated = true;
  private adopting = true;
  /** Monotonic time of the last read-back. */
  private readAt = -Infinity;
  private startedEmpty = false;
  private startedServing = false;
  private ready: boolean | undefined;
  private timesHeld = 0;
  private wake: Timer | undefined;

  constructor(
    public service: Service,
    saved: SavedService | undefined,
    private readonly context: ServiceContext,
    private readonly queue: WorkQueue,
  ) {
    this.key = serviceKey(service.entry.id);
    ({ events: this.events, clock: this.clock } = context);
    this.table = new TableCache(context.dataplane, service.entry.id);
    this.writer = new TableWriter(context, this.table, () => queue.verifySoon(this));
    this.serverList = new ServerList(context, this, saved?.servers);
    this.outage = new OutageReporter(this.events, saved?.outageSince);
    this.contention = new Contention(this.key);
    this.kept = new KeptSettings(saved);
    this.refillSuspended = saved?.refillSuspended ?? false;
  }

  get realServers(): readonly RealServer[] {
    return this.serverList.realServers;
  }

  get daemonPhase(): DaemonPhase {
    return this.context.phase;
  }

  /** It is retired, and the table has been seen without it. */
  get isDeleted(): boolean {
    return this.retired && this.everRead && !this.table.service;
  }

  /** Why the table is not as wanted. */
  get tableError(): string | undefined {
    return this.writer.error;
  }

  private get everRead(): boolean {
    return this.readAt > -Infinity;
  }

  private get log(): Log {
    return this.events.serviceLog(this.service);
  }

  /** Takes a new config. With `endsHandEdits`, the next read-back is adopted as it is. */
  configure(service: Service, endsHandEdits: boolean): void {
    this.service = service;
    if (this.retired) this.log.clear(`undeleted:${this.key}`, 'the service is back in the file');
    this.retired = this.stopped = false;
    this.outdated = this.justConfigured = true;
    this.outage.active = this.outage.hasQuorum = undefined;
    this.serverList.update();
    for (const realServer of this.realServers) realServer.settled = false;
    if (++this.timesConfigured === 1 || !endsHandEdits) return;
    this.adopting = true;
    this.serverList.endHandEdits();
  }

  /** Stops checks and timers. With `remove`, the next `sync` deletes the service. */
  stop(remove: boolean): void {
    this.retired = remove;
    this.stopped = true;
    this.serverList.stop();
    this.wake?.cancel();
    this.writer.cancelRetry();
    this.contention.end(this.log);
    this.reportTunnelMismatch();
    this.setReady(false);
  }

  invalidate(): void {
    this.outdated = true;
    this.queue.decideSoon(this);
  }

  /** Takes this service's line from a listing of the whole table. */
  noteService(live: LiveService | undefined): void {
    const expected = this.table.service;
    this.table.noteService(live);
    if (!expected || (live && sameServiceEntry(live, expected))) return;
    this.outdated = true;
    if (this.retired) return;
    // The engine is kept as it is found, unless the file names one.
    const { persistenceEngine = live?.persistenceEngine } = this.service.entry;
    if (live && sameServiceEntry(live, { ...expected, persistenceEngine })) return;
    this.serviceDrifted = true;
    this.log.warn(
      `the service was ${live ? 'changed in' : 'deleted from'} the table by something else; repairing`,
    );
  }

  async readBack(): Promise<void> {
    const expected: ServiceTable = { service: this.table.service, servers: this.table.servers };
    const readDrift = async (): Promise<TableChange[]> => {
      await this.table.readServers();
      return expected.service && this.table.servers !== expected.servers
        ? reconcile(this.table, expected)
        : [];
    };
    // A long listing can skip a server while another is being deleted, and that must not pass for a hand edit.
    const drift = (await readDrift()).length > 0 ? await readDrift() : [];
    const now = this.clock.now();
    if (!this.everRead) {
      this.startedEmpty = this.table.servers.size === 0;
      this.startedServing = this.table.serves;
    }
    if (drift.length > 0 && !this.adopting && !this.retired) {
      if (this.table.service) adoptHandEdits(this.realServers, expected.servers, this.table.servers, now);
      this.log.warn(`found ${plural(drift.length, 'change')} to the table made by something else`);
    }
    const strayOrEmptied = (change: TableChange): boolean =>
      change.kind === 'delete-server' || this.table.servers.size === 0;
    if (!this.stopped) this.contention.note(this.serviceDrifted || drift.some(strayOrEmptied), now, this.log);
    this.serviceDrifted = false;
    this.outdated ||= drift.length > 0;
    this.readAt = now;
    this.adopting = false;
    for (const realServer of this.realServers)
      if (realServer.decision?.weight === 0) this.observe(realServer, now);
    const { key, table } = this;
    searchForUdpFlows(this.context, {
      key,
      table,
      candidates: this.udpFlowCandidates(),
      onFound: () => this.invalidate(),
    });
  }

  /** Decides, if anything has changed, and writes the difference. */
  async sync(): Promise<void> {
    if (this.retired) return this.deleteService();
    // A stopped service lists no servers, and a decision would empty its table.
    if (this.stopped || !this.everRead || (!this.outdated && !this.writer.failing)) return;
    // Each step of a slow start would write over an edit that was made with ipvsadm since the last read-back.
    if (this.decision?.changesWithTime && this.clock.now() - this.readAt > JUST_READ_MS)
      await this.readBack();
    if (this.stopped) return;
    this.outdated = false;
    const { service, realServers } = this;
    const settling = realServers.filter((realServer) => realServer.isSettling);
    const phase = this.justConfigured || settling.length > 0 ? this.context.phase : this.settledPhase;
    const candidatesBefore = this.udpFlowCandidates().length;
    this.justConfigured = false;
    const decision = this.decideNow();
    const { wanted, fallbackActive } = decision;
    await this.context.sysctls.require(decision.settings, this.key, service.name);
    const inherited = this.timesConfigured === 1 && this.context.phase !== 'running';
    await this.writer.write({ service, realServers, wanted, fallbackActive, phase, inherited });
    for (const realServer of settling) realServer.settle();
    this.outage.report(service, decision, this.clock.wallTime());
    this.serverList.setOutage(decision.outage === true || decision.onlyFailedServe);
    // Routes follow readiness, so a first server is confirmed by reading it back.
    if (!this.ready && this.table.serves) await this.readBack();
    this.setReady(this.table.serves && !this.stopped);
    if (this.udpFlowCandidates().length > candidatesBefore) this.queue.verifySoon(this);
    if (this.outdated) this.queue.decideSoon(this);
  }

  /** The checks of the servers that could be pooled. */
  checksOfEnabled(): CheckHealth[] {
    return this.realServers.flatMap(({ decision, checks }) => (decision?.enabled === false ? [] : checks));
  }

  /** The checks that have had no result yet. None if the table already served when it was adopted. */
  firstChecks(): CheckHealth[] {
    return this.startedServing ? [] : this.checksOfEnabled().filter(({ last }) => !last);
  }

  /** What the next daemon needs to carry on where this one is. */
  saved(): SavedService {
    const { name, entry } = this.service;
    const owned = this.table.service !== undefined || !this.stopped || !this.everRead;
    return {
      ...this.kept.saved(),
      owned: owned ? { name, entry } : undefined,
      servers: this.serverList.saved(),
      refillSuspended: this.refillSuspended || undefined,
      outageSince: owned ? this.outage.since : undefined,
    };
  }

  readiness(): ServiceReadiness {
    const ready = this.ready ?? false;
    const serving = this.decision?.fallbackActive ? 'the fallback is serving' : 'a server is in the table';
    return { key: this.key, service: this.service, ready, reason: ready ? serving : this.whyNotReady() };
  }

  status(realServers: readonly RealServer[] = this.realServers): ServiceStatus {
    const liveOf = (endpoint: string): LiveServer | undefined =>
      this.table.servers.has(endpoint) ? this.table.liveServer(endpoint) : undefined;
    const servers = realServers.map((realServer) => realServer.status(liveOf(realServer.endpoint)));
    const { fallback } = this.service;
    if (fallback && realServers === this.realServers) {
      const active = this.decision?.fallbackActive ?? false;
      const status = fallbackStatus(
        fallback,
        active,
        this.outage.fallbackChangedAt,
        liveOf(formatEndpoint(fallback)),
      );
      const quorum = this.decision?.quorum;
      servers.push(
        active && quorum?.weight ? { ...status, reason: because.fallbackForQuorum(quorum) } : status,
      );
    }
    const { timesHeld, tableError, table } = this;
    return {
      ...this.readiness(),
      servers,
      pool: this.serverList.poolHealth,
      timesHeld,
      tableError,
      traffic: table.traffic,
    };
  }

  /** The phase of a change that no start or reload caused. */
  private get settledPhase(): DaemonPhase {
    return this.context.phase === 'stopping' ? 'stopping' : 'running';
  }

  private whyNotReady(): string {
    if (this.context.phase === 'stopping') return 'the daemon is stopping';
    if (this.retired) return 'the service is no longer in the file';
    return (
      this.tableError ??
      (this.outage.active === undefined ? 'no server has passed a check yet' : 'no server to send to')
    );
  }

  private async deleteService(): Promise<void> {
    const { service, context } = this;
    // After a stop the next daemon may add the servers again, and their connections then go on.
    if (context.phase !== 'stopping' && this.table.servers.size > 0)
      await context.sysctls.require(['expire_nodest_conn'], this.key, service.name);
    await this.writer.write({
      service,
      realServers: [],
      wanted: NO_SERVICE,
      fallbackActive: false,
      phase: context.phase,
      inherited: false,
    });
    const { error } = this.writer;
    if (error === undefined) return this.log.clear(`undeleted:${this.key}`, 'the service has left the table');
    const message = `the service has left the file, but not the table: ${error}`;
    this.log.raise(`undeleted:${this.key}`, {
      severity: 'error',
      message,
      fix: 'remove the cause; the daemon keeps trying',
    });
  }

  private observe(realServer: RealServer, now: number): void {
    const connections = (realServer.connections ??= new OpenConnections(realServer.hasBeenPooled));
    const wasIdle = connections.idle;
    const clientsMove = this.context.sysctls.isOn('expire_quiescent_template');
    connections.observe(this.table.liveServer(realServer.endpoint), this.service.entry.id, clientsMove, now);
    this.outdated ||= connections.idle !== wasIdle;
  }

  /** The servers of a mark that are at weight 0, and would have to be deleted if they had UDP flows. */
  private udpFlowCandidates(): RealServer[] {
    return this.service.entry.id.protocol === 'fwm'
      ? this.realServers.filter((each) => each.mayStrandUdp)
      : [];
  }

  private decideNow(): Decision {
    const { service, realServers, table, kept, refillSuspended } = this;
    const [now, wallTime] = [this.clock.now(), this.clock.wallTime()];
    const overrides = this.context.overrides.inForce(this.key, wallTime);
    for (const realServer of realServers) {
      if (!realServer.decision) this.adopt(realServer);
      realServer.maintenanceFile = this.context.maintenance(realServer.server);
      realServer.depoolOverride = overrides?.find(realServer, 'depool');
      realServer.weightOverride = overrides?.find(realServer, 'weight');
      if (realServer.depoolOverride && !realServer.connections) this.observe(realServer, now);
      realServer.prepare(now);
    }
    const listComplete = this.serverList.complete;
    if (listComplete) this.startedEmpty = false;
    this.serverList.forgetUnlisted();
    kept.learn(service, table);
    this.reportTunnelMismatch();
    const decision = decide({
      service,
      servers: realServers,
      listComplete,
      refillSuspended,
      hadQuorum: this.decision?.quorum?.held,
      kept,
      table,
      now,
      wallTime,
    });
    decision.servers.forEach((serverDecision, index) => {
      const wasHeld =
        realServers[index]?.poolState === 'held' || realServers[index]?.poolState === 'refilled';
      if (serverDecision.reason.code === 'held-by-threshold' && !wasHeld) this.timesHeld++;
      realServers[index]?.accept(serverDecision, wallTime);
    });
    this.decision = decision;
    this.refillSuspended = decision.refillSuspended;

    this.wake?.cancel();
    const stepMs = Math.max(TIMED_DECISION_EVERY_MS, realServers.length * TIMED_DECISION_MS_PER_SERVER);
    if (decision.changesWithTime) this.wake = this.clock.after(stepMs, () => this.invalidate());
    else if (overrides?.nextChangeInMs !== undefined) {
      // A drain's deadline reads the table first, so that the log can say what it cut.
      this.wake = this.clock.after(overrides.nextChangeInMs, () => {
        this.outdated = true;
        this.queue.verifySoon(this);
      });
    }
    return decision;
  }

  private reportTunnelMismatch(): void {
    const key = `tunnel:${this.key}`;
    const differs =
      this.kept.tunnels.size > 0 && this.service.checks.some((check) => check.viaServiceAddress);
    if (!differs || this.stopped) return this.log.clear(key);
    this.log.raise(key, {
      severity: 'warning',
      message:
        'checkpath=vip goes through plain IPIP, but the table has servers behind another kind of tunnel',
      fix: 'name it in the file with tunnel=',
    });
  }

  /** A server that the table already sends to stays in. If the table was lost, what was saved counts instead. */
  private adopt(realServer: RealServer): void {
    const { fallback } = this.service;
    const isFallback =
      this.decision?.fallbackActive && fallback && formatEndpoint(fallback) === realServer.endpoint;
    const tableWeight = isFallback ? undefined : this.table.servers.get(realServer.endpoint)?.weight;
    realServer.adopt(this.serverList.takeSaved(realServer), tableWeight, this.startedEmpty);
  }

  private setReady(ready: boolean): void {
    if (ready === this.ready) return;
    this.ready = ready;
    this.events.emit({ kind: 'readiness', ...this.readiness() });
  }
}
