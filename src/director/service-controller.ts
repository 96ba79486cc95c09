import { formatEndpoint } from '../model/address.js';
import { Backoff, type Clock, type Timer } from '../model/clock.js';
import type { Service } from '../model/config.js';
import type { LiveServer, LiveService } from '../model/dataplane.js';
import type { EventBus, TableEvent } from '../model/events.js';
import { formatChange } from '../model/ipvsadm.js';
import type { Log } from '../model/log.js';
import { NO_SERVICE, reconcile, type ServiceTable } from '../model/reconcile.js';
import type { ServerStatus, ServiceReadiness, ServiceStatus } from '../model/status.js';
import { sameServiceEntry, serviceKey, type TableChange } from '../model/table.js';
import { errorCode, errorMessage, plural } from '../model/text.js';
import type { ServiceContext } from './context.js';
import { decide, type Decision } from './decide.js';
import { adoptHandEdits } from './hand-edits.js';
import type { Member, MemberOwner } from './member.js';
import { because } from './reasons.js';
import { Roster } from './roster.js';
import { TableMirror } from './table-mirror.js';

const TIMED_DECISION_EVERY_MS = 250;
/** What a write fails with when somebody else has changed the table. */
const SURPRISES = new Set(['EEXIST', 'ENOENT', 'ESRCH']);

export interface WorkQueue {
  /** Calls `sync` soon. */
  decideSoon(controller: ServiceController): void;
  /** Reads the table back, and then calls `sync`. */
  verifySoon(controller: ServiceController): void;
}

/** The one owner of a service's state. The director never runs two of its async methods at once. */
export class ServiceController implements MemberOwner {
  readonly key: string;
  readonly events: EventBus;
  readonly clock: Clock;
  readonly table: TableMirror;
  readonly roster: Roster;
  /** Why the table is not as wanted. */
  tableError: string | undefined;
  /** It is to be deleted from the table. */
  retired = false;
  private decision: Decision | undefined;
  private dismissed = false;
  private outdated = true;
  private adopting = true;
  private everRead = false;
  private startedEmpty = false;
  private ready: boolean | undefined;
  private outage: boolean | undefined;
  private timesHeld = 0;
  private fallbackSince = 0;
  private failedWrites = 0;
  private wake: Timer | undefined;
  private retry: Timer | undefined;
  private readonly backoff = new Backoff(100, 3000);

  constructor(
    public service: Service,
    private readonly context: ServiceContext,
    private readonly queue: WorkQueue,
  ) {
    this.key = serviceKey(service.entry.id);
    ({ events: this.events, clock: this.clock } = context);
    this.table = new TableMirror(context.dataplane, service.entry.id);
    this.roster = new Roster(context, this);
  }

  get members(): readonly Member[] {
    return this.roster.members;
  }

  private get log(): Log {
    return this.events.log(this.service.name);
  }

  /** Takes a new config. The next read-back is adopted as it is, and hand edits end. */
  configure(service: Service): void {
    this.service = service;
    this.retired = this.dismissed = false;
    this.outdated = this.adopting = true;
    this.outage = undefined;
    this.roster.update();
    for (const member of this.members) {
      member.handEdit = undefined;
      member.deletedByHand = false;
    }
  }

  /** Stops checks and timers. With `remove`, the next `sync` deletes the service. */
  dismiss(remove: boolean): void {
    this.retired = remove;
    this.dismissed = true;
    this.roster.dismiss();
    this.wake?.cancel();
    this.retry?.cancel();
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
    if (!this.everRead) this.startedEmpty = this.table.servers.size === 0;
    if (drift.length > 0 && !this.adopting && !this.retired) {
      if (this.table.service) adoptHandEdits(this.members, expected.servers, this.table.servers, now);
      this.log.warn(`found ${plural(drift.length, 'change')} to the table made by something else`);
      this.outdated = true;
    }
    this.everRead = true;
    this.adopting = false;
    for (const member of this.members) {
      if (!member.outOrder && !member.weightOrder) continue;
      const live = this.table.liveServer(member.endpoint);
      member.observe(live, live ? this.openConnections(live) : 0, now);
      this.outdated = true;
    }
  }

  /** Decides, if anything has changed, and writes the difference. */
  async sync(): Promise<void> {
    if (this.retired) return this.writeDifference(NO_SERVICE);
    // The members of a dismissed service are gone, and a decision would empty its table.
    if (this.dismissed || !this.everRead || (!this.outdated && this.failedWrites === 0)) return;
    this.outdated = false;
    const decision = this.decideNow();
    await this.writeDifference(decision.wanted);
    if (decision.outage !== undefined && decision.outage !== this.outage) {
      this.outage = decision.outage;
      this.events.emit({ kind: 'outage', service: this.service, active: decision.outage });
    }
    // Routes follow readiness, so a first server is confirmed by reading it back.
    if (!this.ready && this.table.serves) await this.readBack();
    this.setReady(this.table.serves && !this.dismissed);
    if (this.outdated) this.queue.decideSoon(this);
  }

  readiness(): ServiceReadiness {
    const ready = this.ready ?? false;
    const serving = this.decision?.fallbackActive ? 'the fallback is serving' : 'a server is in the table';
    return { key: this.key, service: this.service, ready, reason: ready ? serving : this.whyNotReady() };
  }

  status(members: readonly Member[] = this.members): ServiceStatus {
    const liveOf = (endpoint: string): LiveServer | undefined =>
      this.table.servers.has(endpoint) ? this.table.liveServer(endpoint) : undefined;
    const servers = members.map((member) => member.status(liveOf(member.endpoint)));
    const { fallback } = this.service;
    if (fallback && members === this.members) {
      const active = this.decision?.fallbackActive ?? false;
      const { address, port, method, weight } = fallback;
      servers.push({
        ...{ host: address, address, port, method, role: 'fallback', configuredWeight: weight },
        ...{ enabled: true, health: 'up', pooled: active, weight: active ? weight : undefined },
        reason: active ? because.fallbackActive : because.fallbackIdle,
        ...{ since: this.fallbackSince, checks: [], overrides: [] },
        live: active ? liveOf(formatEndpoint(fallback)) : undefined,
      } satisfies ServerStatus);
    }
    const { timesHeld, tableError, table } = this;
    return {
      ...this.readiness(),
      servers,
      pool: this.roster.poolHealth,
      timesHeld,
      tableError,
      traffic: table.traffic,
    };
  }

  private whyNotReady(): string {
    if (this.context.phase === 'stopping') return 'the daemon is stopping';
    if (this.retired) return 'the service is no longer in the file';
    return (
      this.tableError ??
      (this.outage === undefined ? 'no server has passed a check yet' : 'no server to send to')
    );
  }

  /** What a drain waits for. UDP flows only ever count as inactive, and a mark may carry UDP. */
  private openConnections(live: LiveServer): number {
    const flows = this.service.entry.id.protocol === 'tcp' ? 0 : live.inactiveConnections;
    const clientsMove = this.context.enabledSettings.has('expire_quiescent_template');
    return live.activeConnections + flows + (clientsMove ? 0 : live.persistentClients);
  }

  private decideNow(): Decision {
    const { service, members, table } = this;
    const [now, wallTime] = [this.clock.now(), this.clock.wallTime()];
    const orders = this.context.overrides.inForce(this.key, wallTime);
    for (const member of members) {
      if (!member.decision) this.adopt(member);
      member.maintenanceFile = this.context.maintenance(member.server);
      member.outOrder = orders?.find(member, 'depool');
      member.weightOrder = orders?.find(member, 'weight');
      member.prepare(now);
    }
    const listComplete = this.roster.complete;
    if (listComplete) this.startedEmpty = false;
    const decision = decide({ service, servers: members, listComplete, table, now, wallTime });
    decision.servers.forEach((verdict, index) => {
      if (verdict.standing === 'held' && members[index]?.standing !== 'held') this.timesHeld++;
      members[index]?.accept(verdict, wallTime);
    });
    if (decision.fallbackActive !== this.decision?.fallbackActive) this.fallbackSince = wallTime;
    this.decision = decision;

    this.wake?.cancel();
    const wakeInMs = decision.changesWithTime ? TIMED_DECISION_EVERY_MS : orders?.nextChangeInMs;
    if (wakeInMs !== undefined) this.wake = this.clock.after(wakeInMs, () => this.invalidate());
    return decision;
  }

  /** A server that the table already sends to stays in. What was saved speaks for a table that was lost. */
  private adopt(member: Member): void {
    const saved = this.context.savedStandings[this.key]?.[member.endpoint];
    const { fallback } = this.service;
    const isFallback =
      this.decision?.fallbackActive && fallback && formatEndpoint(fallback) === member.endpoint;
    member.wasPooled = !isFallback && (this.table.servers.get(member.endpoint)?.weight ?? 0) > 0;
    if (member.wasPooled) member.standing = saved ?? 'in';
    else if (this.startedEmpty) member.standing = saved ?? 'out';
  }

  private async writeDifference(wanted: ServiceTable): Promise<void> {
    let failure: { change: TableChange; error: unknown } | undefined;
    let listed: Set<string> | undefined;
    const isListed = (endpoint: string): boolean =>
      (listed ??= new Set(this.members.map((member) => member.endpoint))).has(endpoint);
    for (const change of reconcile(this.table, wanted)) {
      const event = this.describe(change, wanted, isListed);
      try {
        await this.table.write(change);
        this.events.emit(event);
      } catch (error) {
        failure ??= { change, error };
        if (!this.table.service || errorCode(error) === 'ESRCH') break;
      }
      await this.context.breathe();
    }
    this.retry?.cancel();
    if (failure) return this.retryLater(failure.change, failure.error);
    if (this.tableError !== undefined) this.log.info('the table is as it should be again');
    this.tableError = undefined;
    this.failedWrites = 0;
    this.backoff.reset();
  }

  private describe(
    change: TableChange,
    wanted: ServiceTable,
    isListed: (endpoint: string) => boolean,
  ): TableEvent {
    const { service, table } = this;
    const event = { kind: 'table', service, change, phase: this.context.phase, purged: [] } as const;
    if (!('server' in change)) {
      const purged = change.kind === 'delete-service' ? [...table.servers.values()] : [];
      return { ...event, role: 'service', previous: undefined, purged };
    }
    const endpoint = formatEndpoint(change.server);
    const previous = table.servers.get(endpoint);
    if (change.kind !== 'delete-server') {
      return {
        ...event,
        previous,
        role: wanted.servers.get(endpoint) === service.fallback ? 'fallback' : 'real',
      };
    }
    const wasFallback = service.fallback !== undefined && formatEndpoint(service.fallback) === endpoint;
    return { ...event, previous, role: isListed(endpoint) ? 'real' : wasFallback ? 'fallback' : 'unlisted' };
  }

  private retryLater(change: TableChange, error: unknown): void {
    if (++this.failedWrites === 1 && SURPRISES.has(errorCode(error) ?? ''))
      return this.queue.verifySoon(this);
    const tableError = `cannot apply "${formatChange(change)}": ${errorMessage(error)}`;
    if (tableError !== this.tableError) this.log.error(`${tableError}; will keep trying`);
    this.tableError = tableError;
    if (this.context.phase === 'stopping') return;
    this.retry = this.clock.after(this.backoff.next(), () => this.queue.verifySoon(this));
  }

  private setReady(ready: boolean): void {
    if (ready === this.ready) return;
    this.ready = ready;
    this.events.emit({ kind: 'readiness', ...this.readiness() });
  }
}
