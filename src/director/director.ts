import { isDeepStrictEqual } from 'node:util';
import type { DaemonPhase } from '../model/alerts.js';
import type { CheckRunner } from '../model/check.js';
import type { Server, Service } from '../model/config.js';
import type { Dataplane } from '../model/dataplane.js';
import type { EventBus } from '../model/events.js';
import type { PoolSources } from '../model/pool.js';
import {
  Refusal,
  type DirectorCommands,
  type DirectorView,
  type OverrideRequest,
  type ServiceReadiness,
  type ServiceStatus,
} from '../model/status.js';
import { serviceKey, type TableService } from '../model/table.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log, Subscription } from '../util/log.js';
import { TaskQueue } from '../util/task-queue.js';
import { errorMessage } from '../util/text.js';
import { CheckRound } from './check-round.js';
import {
  describeRequest,
  guardThreshold,
  liftedOverrides,
  overrideChanges,
  selectTargets,
  validate,
} from './commands.js';
import type { MaintenanceLookup, ServiceContext } from './context.js';
import { SharedChecks } from './health.js';
import { Overrides, type OverrideStorage } from './overrides.js';
import type { OwnedService, SavedService, SavedServices } from './saved-service.js';
import { ServiceController } from './service-controller.js';
import { Sysctls } from './sysctls.js';
import { TableWorker } from './table-worker.js';

const READ_BACK_EVERY_MS = 2000;
/** Of the services that have left the config, this many of the latest are remembered. */
const MOST_FORMER_SERVICES = 1000;

export interface DirectorParts {
  readonly clock: Clock;
  readonly events: EventBus;
  readonly dataplane: Dataplane;
  readonly checks: CheckRunner;
  readonly pools: PoolSources;
  readonly overrides: OverrideStorage;
  /** What the daemon before this one knew. */
  readonly saved: SavedServices;
  /** Whether IPVS's expiry sysctls may be turned on. */
  readonly maySetSysctls: () => boolean;
}

/** Keeps the data plane true to a set of services, their checks and their overrides. */
export class Director implements DirectorView, DirectorCommands {
  private controllers = new Map<string, ServiceController>();
  /** Dropped from the config, and not yet out of the table. */
  private readonly retired = new Map<string, ServiceController>();
  /** What is known of services that have no controller, in case they are listed again. */
  private readonly former: Map<string, SavedService>;
  private readonly context: ServiceContext;
  private readonly worker: TableWorker;
  private readonly log: Log;
  private readBackTimer: Timer | undefined;
  private configuring = true;
  /** Reloads, commands and the stop happen one after another. */
  private readonly tasks = new TaskQueue();

  constructor(private readonly parts: DirectorParts) {
    const { clock, events, dataplane, pools } = parts;
    this.former = new Map(Object.entries(parts.saved));
    this.log = events.log('director');
    this.worker = new TableWorker(dataplane, clock, this.log, () => this.finishPhaseIfDue());
    this.context = {
      clock,
      events,
      dataplane,
      pools,
      sharedChecks: new SharedChecks(parts.checks, clock, () => this.finishPhaseIfDue()),
      overrides: new Overrides(parts.overrides, (keys) =>
        keys.forEach((key) => this.controllers.get(key)?.invalidate()),
      ),
      sysctls: new Sysctls(dataplane, this.log, parts.maySetSysctls),
      phase: 'starting',
      maintenance: () => undefined,
      yieldIfDue: () => this.worker.yieldIfDue(),
    };
  }

  get phase(): DaemonPhase {
    return this.context.phase;
  }

  /** Adopts the table. Rejects if it cannot be read, or if not one service can be entered in it. */
  async start(services: readonly Service[]): Promise<void> {
    await this.tasks.run(() => this.configure(services, false));
    const controllers = [...this.controllers.values()];
    const allRefused = controllers.every(({ table }) => !table.service);
    const failure = this.worker.readError ?? (allRefused ? controllers[0]?.tableError : undefined);
    if (failure !== undefined) throw new Error(failure);
    this.scheduleReadBack();
  }

  /** Resolves once the difference is in the table. New servers follow as they pass their checks. */
  reload(services: readonly Service[], endsHandEdits = true): Promise<void> {
    return this.tasks.run(async () => {
      if (this.phase === 'stopping') return;
      this.enter('reloading');
      await this.configure(services, endsHandEdits);
    });
  }

  /** Stops checking. Services with `cleanStop` leave the table, unless `keepTable` is set. */
  stop(keepTable: boolean): Promise<void> {
    return this.tasks.run(async () => {
      // An edit made with ipvsadm just now must be saved too.
      if (this.readBackTimer) await this.refresh();
      this.enter('stopping');
      this.readBackTimer?.cancel();
      this.context.overrides.close();
      const controllers = [...this.controllers.values(), ...this.retired.values()];
      for (const controller of controllers) {
        controller.stop(controller.retired || (controller.service.cleanStop && !keepTable));
      }
      this.context.sharedChecks.stopUnused();
      await this.worker.verify(controllers.filter(({ retired }) => retired));
      await this.worker.idle();
    });
  }

  setMaintenance(lookup: MaintenanceLookup): void {
    this.context.maintenance = lookup;
    for (const controller of this.controllers.values()) controller.invalidate();
  }

  servers(): Server[] {
    return [...this.controllers.values()].flatMap(({ realServers }) =>
      realServers.map(({ server }) => server),
    );
  }

  /** What the next daemon needs to carry on where this one is. */
  saved(): SavedServices {
    const controllers = [...this.controllers.values(), ...this.retired.values()];
    return Object.fromEntries([
      ...this.former,
      ...controllers.map((controller) => [controller.key, controller.saved()] as const),
    ]);
  }

  /** Deletes services that an earlier daemon left in the table, and that have since left the config. */
  deleteFormer(services: readonly OwnedService[]): Promise<void> {
    return this.tasks.run(async () => {
      const unknown = services.filter(({ entry }) => !this.controllerOf(serviceKey(entry.id)));
      const controllers = unknown.map((owned) => this.newController(formerService(owned)));
      await this.retire(controllers);
    });
  }

  /** Stops counting a service that an earlier daemon left as ours. */
  disown(key: string): void {
    this.former.delete(key);
  }

  readiness(): ServiceReadiness[] {
    return [...this.controllers.values()].map((controller) => controller.readiness());
  }

  status(): ServiceStatus[] {
    return [...this.controllers.values()].map((controller) => controller.status());
  }

  async refresh(): Promise<void> {
    if (this.phase === 'stopping') return;
    await this.context.sysctls.repair();
    await this.worker.verify([...this.controllers.values(), ...this.retired.values()]);
  }

  awaitChecks(key: string, which: 'first' | 'again', onDone: () => void): Subscription {
    const controller = this.controllers.get(key);
    const checks = (which === 'first' ? controller?.firstChecks() : controller?.checksOfEnabled()) ?? [];
    const { sharedChecks, clock } = this.context;
    let stopped = false;
    const round = new CheckRound(sharedChecks, checks, which === 'again', clock, () => {
      void this.worker.verify(controller ? [controller] : []).then(() => stopped || onDone());
    });
    return {
      stop() {
        stopped = true;
        round.stop();
      },
    };
  }

  async liveTable(): Promise<TableService[]> {
    await this.refresh();
    return [...this.controllers.values()].flatMap(({ table: { service, servers } }) =>
      service ? [{ service, servers: [...servers.values()] }] : [],
    );
  }

  override(request: OverrideRequest): Promise<ServiceStatus[]> {
    return this.tasks.run(async () => {
      if (this.phase === 'stopping') throw new Refusal('unavailable', 'the daemon is stopping');
      validate(request);
      const all = [...this.controllers.values()];
      const lifted = liftedOverrides(all, this.context.overrides.all(), request);
      const targets = selectTargets(all, request.selector, lifted.length > 0);
      const controllers = targets.map(({ controller }) => controller);
      // A hand edit that has not been seen yet would otherwise outlive this command.
      await this.worker.verify(controllers);
      guardThreshold(targets, request);

      const wallTime = this.parts.clock.wallTime();
      const { put, remove } = overrideChanges(targets, request, wallTime);
      // The log shows the override before its effects.
      const logRequest = (): void => this.parts.events.log('operator').info(describeRequest(request));
      const { saved } = await this.context.overrides.update(
        put,
        [...remove, ...lifted],
        wallTime,
        logRequest,
      );
      const unsaved = saved.then(() => undefined, errorMessage);
      for (const { controller, realServers } of targets) {
        for (const realServer of realServers) realServer.clearHandEditAndFlapping();
        controller.invalidate();
      }
      await this.worker.verify(controllers);

      const tableError = this.worker.readError ?? controllers.find((each) => each.tableError)?.tableError;
      if (tableError !== undefined)
        throw new Refusal('unavailable', `the override is accepted, but ${tableError}`);
      const saveError = await unsaved;
      if (saveError !== undefined) {
        throw new Refusal(
          'unavailable',
          `the override is in force, but would not survive a restart: ${saveError}`,
        );
      }
      return targets.map(({ controller, realServers }) => controller.status([...realServers]));
    });
  }

  private async configure(services: readonly Service[], endsHandEdits: boolean): Promise<void> {
    this.configuring = true;
    await this.context.sysctls.repair();
    const controllers = new Map<string, ServiceController>();
    const unchanged: [ServiceController, Service][] = [];
    const changed: [ServiceController, Service][] = [];
    for (const service of services) {
      const key = serviceKey(service.entry.id);
      const known = this.controllers.get(key);
      const controller = this.controllerOf(key) ?? this.newController(service);
      this.retired.delete(key);
      controllers.set(key, controller);
      (known && looksUnchanged(known.service, service) ? unchanged : changed).push([controller, service]);
    }
    const dropped = [...this.controllers.values()].filter(({ key }) => !controllers.has(key));
    this.controllers = controllers;
    // Dropped services go first, as the proxy may need their ports. Then what the operator is waiting for.
    await this.retire(dropped);
    for (const batch of [changed, unchanged]) {
      for (const [controller, service] of batch) {
        controller.configure(service, endsHandEdits);
        await this.worker.yieldIfDue();
      }
      await this.worker.verify(batch.map(([controller]) => controller));
    }
    this.configuring = false;
    this.finishPhaseIfDue();
  }

  private controllerOf(key: string): ServiceController | undefined {
    return this.controllers.get(key) ?? this.retired.get(key);
  }

  private newController(service: Service): ServiceController {
    const key = serviceKey(service.entry.id);
    const saved = this.former.get(key);
    this.former.delete(key);
    return new ServiceController(service, saved, this.context, this.worker);
  }

  private retire(controllers: readonly ServiceController[]): Promise<void> {
    for (const controller of controllers) {
      controller.stop(true);
      controller.serverList.endHandEdits();
      this.retired.set(controller.key, controller);
    }
    return this.worker.verify(controllers);
  }

  private forget(controller: ServiceController): void {
    this.retired.delete(controller.key);
    this.context.sysctls.release(controller.key);
    const saved = controller.saved();
    if (Object.keys(saved.servers).length > 0 || saved.tunnels || saved.persistenceEngine)
      this.former.set(controller.key, saved);
    if (this.former.size <= MOST_FORMER_SERVICES) return;
    const oldest = [...this.former].find(([, { owned }]) => !owned);
    if (oldest) this.former.delete(oldest[0]);
  }

  /** A start or reload lasts until the first round of checks is in the table. */
  private finishPhaseIfDue(): void {
    if (this.configuring) return;
    const { sharedChecks } = this.context;
    sharedChecks.stopUnused();
    for (const controller of this.retired.values()) if (controller.isDeleted) this.forget(controller);
    if (
      this.phase === 'running' ||
      this.phase === 'stopping' ||
      !sharedChecks.allHaveResults ||
      this.worker.undecided
    )
      return;
    const loading = ({ serverList }: ServiceController): boolean =>
      !serverList.complete && !serverList.poolHealth?.problem;
    if (![...this.controllers.values()].some(loading)) this.enter('running');
  }

  private enter(phase: DaemonPhase): void {
    this.context.phase = phase;
    this.parts.events.emit({ kind: 'phase', phase });
  }

  private scheduleReadBack(): void {
    if (this.phase === 'stopping') return;
    this.readBackTimer = this.parts.clock.after(READ_BACK_EVERY_MS, () => {
      void this.refresh().then(() => this.scheduleReadBack());
    });
  }
}

/** Enough of a service to delete it, and to name it in the log. */
function formerService({ name, entry }: OwnedService): Service {
  return {
    name,
    line: 0,
    entry,
    servers: [],
    checks: [],
    frozen: false,
    quiescent: true,
    readdQuiescent: false,
    cleanStop: true,
    depoolThreshold: 0,
    slowStartMs: 0,
    flapHoldMs: 0,
    route: { announce: false },
    alerts: {},
  };
}

/** A quick guess, which only sets the order of work. */
function looksUnchanged(before: Service, after: Service): boolean {
  const same = (server: Server, other: Server | undefined): boolean =>
    server.address === other?.address && server.port === other.port && server.weight === other.weight;
  return (
    before.servers.length === after.servers.length &&
    before.servers.every((server, index) => same(server, after.servers[index])) &&
    isDeepStrictEqual(before.entry, after.entry)
  );
}
