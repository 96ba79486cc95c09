import { isDeepStrictEqual } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import type { BgpCommands, BgpStatus } from '../bgp/public/bgp.js';
import { createCheckRunner } from '../checks/runner.js';
import type { Settings } from '../config/settings/settings.js';
import { openDataplane } from '../dataplane/open.js';
import { describeChanges, servicesOf } from '../director/config-changes.js';
import { Director, type DirectorParts } from '../director/director.js';
import { systemClock } from '../linux/clock.js';
import type { Config, Service } from '../model/config.js';
import type { Dataplane } from '../model/dataplane.js';
import type { EventBus } from '../model/events.js';
import type { OverrideStore } from '../model/override.js';
import type { Resolver } from '../model/pool.js';
import type { ReloadOutcome } from '../model/status.js';
import type * as EtcdOverrides from '../pools/etcd-overrides.js';
import { createResolver } from '../pools/resolver.js';
import { createPoolSources } from '../pools/sources.js';
import { formatDiagnostic, type Diagnostic } from '../util/diagnostic.js';
import { guardLoading, loadModule } from '../util/load-module.js';
import { TaskQueue } from '../util/task-queue.js';
import { errorMessage } from '../util/text.js';
import { vrrpOf } from '../vrrp/public/changes.js';
import type { VrrpAccess } from '../vrrp/public/status.js';
import type { DaemonContext, DaemonOptions, DaemonPart, LoadedConfig, StopMode } from './context.js';
import { FileReader, unusableServices, type Files } from './files.js';
import { ConfigError, refused } from './load.js';
import { watchConfigs } from './parts/autoreload.js';
import { openBgp } from './parts/bgp.js';
import { reportClockSteps } from './parts/clock-steps.js';
import { openControl } from './parts/control.js';
import { sweepFormerServices } from './parts/former-services.js';
import { openHooks } from './parts/hooks.js';
import { watchMaintenance } from './parts/maintenance.js';
import { saveServices } from './parts/save-services.js';
import { openSystemd } from './parts/systemd.js';
import { keepTimeouts } from './parts/timeouts.js';
import { openVrrp, unusableInstances } from './parts/vrrp.js';
import { ServicesFile } from './saved-services.js';
import { savedOverrides } from './saved.js';
import { openTableLocks, ServiceClaims } from './service-claims.js';
import { StateFolder } from './state-folder.js';
import { refusedAdditions, replacementIn, tryAdditions } from './try-additions.js';

/** A director with everything around it: its files, saved state, hooks, routes and API. */
export class Daemon implements DaemonContext {
  readonly clock = systemClock;
  readonly director: Director;
  readonly dataplane: Dataplane;
  readonly claims: ServiceClaims;
  private configPaths: readonly string[];
  /** The start, reloads and the stop happen one after another. */
  private readonly tasks = new TaskQueue();
  private stopping: Promise<void> | undefined;

  private constructor(
    readonly options: DaemonOptions,
    readonly events: EventBus,
    readonly resolver: Resolver,
    readonly stateFolder: StateFolder,
    private readonly reader: FileReader,
    private files: Files,
    /** In the order of opening. They close in reverse. */
    private readonly parts: DaemonPart[],
    directorParts: Omit<DirectorParts, 'maySetSysctls'>,
  ) {
    this.configPaths = options.configPaths;
    this.dataplane = directorParts.dataplane;
    const log = events.log('daemon');
    // On the proxy, the kernel already gives a port to only one daemon.
    const locks = options.dataplane === 'ipvs' ? openTableLocks(log) : undefined;
    this.claims = new ServiceClaims(locks, this.clock, log, () =>
      this.tasks.run(() => this.reloadDirector()),
    );
    parts.push(this.claims);
    // The proxy's two settings are its own, and no sysctls.
    const maySetSysctls = (): boolean => options.dataplane !== 'ipvs' || this.settings.setSysctls;
    this.director = new Director({ ...directorParts, maySetSysctls });
  }

  /** Resolves once the table has been adopted. Rejects with a ConfigError, or another cause, and leaves nothing open. */
  static async start(options: DaemonOptions, events: EventBus): Promise<Daemon> {
    const parts: DaemonPart[] = [];
    try {
      return await Daemon.assemble(options, events, parts);
    } catch (error) {
      await runStep(parts.toReversed(), events, (part) => part.close?.());
      throw error;
    }
  }

  private static async assemble(
    options: DaemonOptions,
    events: EventBus,
    parts: DaemonPart[],
  ): Promise<Daemon> {
    // On a machine with much memory, V8 would let garbage grow to several times what is in use.
    setFlagsFromString('--heap-growing-percent=30');
    const clock = systemClock;
    const { stateDir } = options;
    const loading = guardLoading(clock, events.log('daemon'));
    parts.push({ close: () => loading.stop() });
    const resolver = createResolver({ clock });
    const reader = new FileReader(options, resolver, events.log('config'));
    const { value: files, diagnostics } = await reader.readFirst();
    if (!files) throw new ConfigError(diagnostics);
    reader.accept();

    const dataplane = await openDataplane(options.dataplane, {
      clock,
      log: events.log('dataplane'),
      handedOver: options.handedOver,
      isNeeded: !hasOnlyVrrp(configsOf(files)),
    });
    parts.push(dataplane);
    const refusals = [
      ...unusableServices(files.configs, dataplane),
      ...unusableInstances(files.configs, options),
    ];
    if (refusals.length > 0) throw new ConfigError([...diagnostics, ...refusals]);
    const stateFolder = new StateFolder(stateDir, clock, events.log('state'));
    parts.push(stateFolder);

    const maySetSysctls = (): boolean => daemon.settings.setSysctls;
    const checks = createCheckRunner({ clock, log: events.log('checks'), resolver, maySetSysctls });
    const pools = createPoolSources({
      clock,
      log: events.log('pools'),
      resolver,
      stateDir,
      etcd: files.settings.etcd,
    });
    parts.push(checks, pools, reportClockSteps(clock, events.log('daemon')));
    const overrides = savedOverrides(stateDir, events.log('state'));
    const servicesFile = new ServicesFile(stateDir, events.log('state'));
    const saved = await servicesFile.load();
    const daemon: Daemon = new Daemon(options, events, resolver, stateFolder, reader, files, parts, {
      clock,
      events,
      dataplane,
      checks,
      pools,
      overrides: {
        saved: (await overrides.load()) ?? [],
        save: (all) => overrides.save(all),
        shared: (await sharedThroughEtcd(files.settings, events, stateDir)) ?? options.cluster?.overrides,
      },
      saved,
    });
    const { director } = daemon;
    try {
      for (const open of [openHooks, openSystemd]) parts.push(await open(daemon));
      parts.push(await openBgp(daemon, saved));
      parts.push(await openControl(daemon));
      parts.push(await openVrrp(daemon));
      parts.push(watchConfigs(daemon, reader), await watchMaintenance(daemon, director));
      parts.push(keepTimeouts(daemon), saveServices(daemon, director, servicesFile, saved));
      parts.push(sweepFormerServices(daemon, director, daemon.claims, saved));
      for (const found of diagnostics) {
        events.log('config')[found.severity === 'note' ? 'info' : 'warn'](formatDiagnostic(found));
      }
      await daemon.tasks.run(() => director.start(daemon.claimServices()));
    } catch (error) {
      await director.stop(true);
      throw error;
    }
    await runStep(parts, events, (part) => part.started?.());
    return daemon;
  }

  get configs(): readonly LoadedConfig[] {
    return this.files.configs;
  }

  get settings(): Settings {
    return this.files.settings;
  }

  bgpStatus(): BgpStatus | undefined {
    return this.parts.find((part) => part.bgpStatus !== undefined)?.bgpStatus?.();
  }

  bgpCommands(): BgpCommands | undefined {
    return this.parts.find((part) => part.bgpCommands !== undefined)?.bgpCommands?.();
  }

  vrrp(): VrrpAccess | undefined {
    return this.parts.find((part) => part.vrrp !== undefined)?.vrrp?.();
  }

  reload(by: string): Promise<ReloadOutcome> {
    return this.tasks.run(() => this.readAndApply(this.configPaths, by, true));
  }

  /** A reload with another set of service files. If it is refused, the set stays as it was. */
  serveFiles(configPaths: readonly string[], by: string): Promise<ReloadOutcome> {
    return this.tasks.run(() => this.readAndApply(configPaths, by, false));
  }

  stop(mode: StopMode): Promise<void> {
    return (this.stopping ??= this.tasks.run(async () => {
      await runStep(this.parts, this.events, (part) => part.withdraw?.(mode));
      await this.director.stop(mode === 'restart' || this.options.leavesAtStop?.table === true);
      await runStep(this.parts.toReversed(), this.events, (part) => part.close?.());
    }));
  }

  private async readAndApply(
    configPaths: readonly string[],
    by: string,
    endsHandEdits: boolean,
  ): Promise<ReloadOutcome> {
    const path = configPaths.join(', ');
    const refuse = (diagnostics: readonly Diagnostic[]): ReloadOutcome => {
      this.events.emit({ kind: 'reload', path, by, config: undefined, diagnostics, changes: [] });
      return { applied: false, diagnostics, changes: [] };
    };
    if (this.stopping) return refuse(refused(path, 1, 'the daemon is stopping').diagnostics);
    const read = await this.reader
      .readAgain(configPaths, by)
      .catch((error: unknown) => refused(path, 1, errorMessage(error)));
    if (!read) return { applied: false, diagnostics: [], changes: [] };
    const { value: files, diagnostics } = read;
    if (!files) return refuse(diagnostics);
    const refusals = [
      ...unusableServices(files.configs, this.dataplane),
      ...unusableInstances(files.configs, this.options, this.configs),
    ];
    if (refusals.length > 0) return refuse([...diagnostics, ...refusals]);

    const [before, pathsBefore] = [this.files, this.configPaths];
    const replacement = replacementIn(before.configs, files.configs);
    const refusedInTrial = replacement ? await tryAdditions(replacement, this.dataplane) : [];
    if (refusedInTrial.length > 0) return refuse([...diagnostics, ...refusedInTrial]);

    const partFailures = await this.adopt(files, configPaths);
    const applied = this.reloadDirector(endsHandEdits);
    const changes = [
      ...describeChanges(configsOf(before), configsOf(files)),
      ...describeSettingChanges(before.settings, files.settings),
    ];
    const [first] = files.configs;
    if (first) this.events.emit({ kind: 'reload', path, by, config: first.config, diagnostics, changes });
    await applied;

    const failing = this.director.status().filter(({ tableError }) => tableError !== undefined);
    const refusedLate = replacement ? await refusedAdditions(replacement, failing, this.dataplane) : [];
    if (refusedLate.length > 0) {
      await this.adopt(before, pathsBefore);
      await this.reloadDirector();
      return refuse([...diagnostics, ...refusedLate]);
    }
    this.reader.accept();
    const tableFailures = failing.map(({ service, tableError }) => `${service.name}: ${tableError}`);
    const failures = [...partFailures, ...this.claims.refusals(), ...tableFailures];
    return { applied: true, diagnostics, changes, failures };
  }

  /** Puts files in force for all but the director. Resolves to what the parts failed at. */
  private async adopt(files: Files, configPaths: readonly string[]): Promise<string[]> {
    this.files = files;
    this.configPaths = configPaths;
    const failures = await runStep(this.parts, this.events, (part) => part.reconfigure?.());
    const log = this.events.log('daemon');
    const message = `the last reload is only partly in force: ${failures.join('; ')}`;
    if (failures.length === 0) log.clear('reload');
    else
      log.raise('reload', { severity: 'error', message, fix: 'remove the cause, and run "ballast reload"' });
    return failures;
  }

  /** Gives the director the services in force. */
  private async reloadDirector(endsHandEdits = false): Promise<void> {
    if (this.stopping) return;
    await this.director.reload(this.claimServices(), endsHandEdits);
    this.claims.releaseDropped();
  }

  /** The services in force, but for those that another daemon runs. */
  private claimServices(): readonly Service[] {
    const services = servicesOf(configsOf(this.files));
    const log = this.events.log('config');
    // A cluster node has no service until a resource brings one.
    const isIdleOnPurpose = this.options.cluster !== undefined || hasOnlyVrrp(configsOf(this.files));
    if (services.length > 0 || isIdleOnPurpose) log.clear('empty', 'there is a service to run now');
    else {
      log.raise('empty', {
        severity: 'warning',
        message: `${this.configPaths.join(', ')} defines no service`,
        fix: 'add one, and run "ballast reload"',
        fails: 'readiness',
      });
    }
    return this.claims.claim(services);
  }
}

function configsOf({ configs }: Files): Config[] {
  return configs.map(({ config }) => config);
}

function hasOnlyVrrp(configs: readonly Config[]): boolean {
  return servicesOf(configs).length === 0 && vrrpOf(configs) !== undefined;
}

function describeSettingChanges(before: Settings, after: Settings): string[] {
  return (Object.keys(after) as (keyof Settings)[])
    .filter((key) => !isDeepStrictEqual(before[key], after[key]))
    .map((key) => {
      const section = { setSysctls: 'director', webhooks: 'webhook' }[key as string] ?? key;
      const later = key === 'etcd' || key === 'cluster' ? ', which takes effect at the next start' : '';
      return `settings: [${section}] changed${later}`;
    });
}

async function sharedThroughEtcd(
  { etcd }: Settings,
  events: EventBus,
  stateDir: string,
): Promise<OverrideStore | undefined> {
  if (!etcd) return undefined;
  const { etcdOverrideStore } = await loadModule<typeof EtcdOverrides>(
    '../pools/etcd-overrides.js',
    import.meta.url,
  );
  return etcdOverrideStore(etcd, { clock: systemClock, log: events.log('etcd'), stateDir });
}

/** One part's failure must not keep the others from their step. Resolves to the failures. */
async function runStep(
  parts: readonly DaemonPart[],
  events: EventBus,
  step: (part: DaemonPart) => Promise<void> | void,
): Promise<string[]> {
  const failures: string[] = [];
  for (const part of parts) {
    try {
      await step(part);
    } catch (error) {
      events.log('daemon').error(errorMessage(error));
      failures.push(errorMessage(error));
    }
  }
  return failures;
}
