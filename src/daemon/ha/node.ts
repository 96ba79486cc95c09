import { relative } from 'node:path';
import { DirectorAgent } from '../../cluster/agents/director-agent.js';
import type { ManagerDriver } from '../../cluster/manager/driver.js';
import { holdingStatusOf, summaryOf } from '../../cluster/manager/status.js';
import { TieBreaker } from '../../cluster/manager/tie-breaker.js';
import type { ClusterView } from '../../cluster/manager/view.js';
import type { ClusterSummary } from '../../cluster/public/access.js';
import type { ClusterConfig } from '../../cluster/public/resources.js';
import { translateHaresources } from '../../config/heartbeat/translate.js';
import type { HaFiles } from '../../heartbeat/public/ha-files.js';
import { heartbeatNotices } from '../../heartbeat/public/types.js';
import { systemClock as clock } from '../../linux/clock.js';
import type { EventBus } from '../../model/events.js';
import type { ReloadOutcome } from '../../model/status.js';
import { sleep } from '../../util/clock.js';
import { loadModule } from '../../util/load-module.js';
import type { Log } from '../../util/log.js';
import type { ClusterLink, StopMode } from '../context.js';
import { Daemon } from '../daemon.js';
import type { Running } from '../signals.js';
import { openDependencies, type NodeDependencies, type NodeOptions } from './dependencies.js';
import { startManager } from './manager-host.js';
import type * as ManagerService from './manager-service.js';
import { NodeEditor } from './node-editor.js';
import { NodeReloader } from './reload.js';
import { NodeRestart } from './restart.js';
import { ServedFiles, serviceFilesOf } from './service-files.js';
import { reportStopProgress } from './stop-progress.js';
import { TickPacer } from './tick-pacer.js';
import { unlistRemovedNodes } from './unlist-at-stop.js';

const LAST_ALERTS_MS = 5000;
/** Pacemaker's exit status for a node that must stay down. */
const EXIT_EXPELLED = 100;

/** One node of a cluster: the heartbeat, the resource manager and the daemon whose director it places. */
export class ClusterNode implements Running {
  private readonly log: Log;
  private readonly manager: ManagerDriver;
  private readonly served: ServedFiles;
  private readonly director: DirectorAgent;
  private readonly tieBreaker: TieBreaker | undefined;
  private readonly reloader: NodeReloader;
  private readonly editor: NodeEditor;
  private readonly restart: NodeRestart;
  private readonly changeListeners = new Set<() => void>();
  private readonly activeListeners: (() => void)[] = [];
  /** Without quorum there is no time to rest, as the other nodes wait only so long for this one's resources to stop. */
  private readonly pacer = new TickPacer(clock, () => !this.manager.view().quorum.isQuorate);
  private daemon!: Daemon;
  /** The manager gets no tick until the daemon has started. */
  private heldTicks: (() => void)[] | undefined = [];
  private summary: ClusterSummary | undefined;
  private servedFor: ClusterConfig | undefined;
  private servedPaths: readonly string[] = [];
  private syncing = false;
  private stopping: Promise<void> | undefined;

  private constructor(
    private readonly options: NodeOptions,
    private readonly events: EventBus,
    private readonly dependencies: NodeDependencies,
    closeLog: () => Promise<unknown>,
  ) {
    const { files, settings, base, etcd } = dependencies;
    const { node } = options;
    const log = (this.log = events.log('cluster'));
    this.served = new ServedFiles(() => this.daemon, dependencies.noDataplane);
    this.director = new DirectorAgent(files.directory, this.served, dependencies.unmanagedDirectors, () => {
      this.servedFor = undefined;
      for (const listener of this.activeListeners) listener();
    });
    const key = settings.cluster.tieBreaker;
    const onHeld = (until: number): void => this.manager.input({ kind: 'lease', until });
    this.tieBreaker =
      etcd && key !== undefined ? new TieBreaker({ key, node, etcd, clock, log, onHeld }) : undefined;
    const builtIns = [base.addresses, this.director];
    this.manager = startManager(dependencies, {
      node,
      builtIns,
      haresources: translate(files),
      log,
      soon: (task) => void (this.heldTicks?.push(task) ?? this.pacer.soon(task)),
      seekTieBreaker: (delayMs) => this.tieBreaker?.seek(delayMs),
      expelled: () => this.expel(),
      statusChanged: () => this.statusChanged(),
    });
    this.reloader = new NodeReloader(options, dependencies, events, {
      apply: (inForce) => {
        const haresources = translate(inForce);
        if (haresources) this.manager.input({ kind: 'haresources', config: haresources });
      },
      reloadDaemon: async (by) => {
        const outcome = await this.daemon.reload(by);
        await this.serveFiles();
        return outcome;
      },
    });
    this.restart = new NodeRestart(
      {
        log,
        manager: this.manager,
        heartbeat: base.heartbeat,
        addresses: base.addresses,
        director: this.director,
        daemon: () => this.daemon,
        whyRestartIsolates: () => this.reloader.whyRestartIsolates(),
        closeForRestart: async () => {
          await this.daemon.stop('restart');
          await this.close();
          await closeLog();
        },
      },
      options.inherited,
    );
    base.setVoters(this.manager.view().facts.voters.list.voters);
    const view = (): ClusterView => this.manager.view();
    this.editor = new NodeEditor({ heartbeat: base.heartbeat, reloader: this.reloader, log, view });
    for (const agent of builtIns) agent.watch((news) => this.manager.input({ kind: 'agent-news', news }));
  }

  /** Rejects with a ConfigError, or another cause, and leaves nothing open. */
  static async start(
    options: NodeOptions,
    events: EventBus,
    closeLog: () => Promise<unknown>,
  ): Promise<ClusterNode> {
    const node = new ClusterNode(options, events, await openDependencies(options, events), closeLog);
    try {
      await node.open();
    } catch (error) {
      await node.close();
      throw error;
    }
    return node;
  }

  /** The three files of ha.d, and then the daemon's own. */
  reload(by: string): Promise<ReloadOutcome> {
    return this.reloader.reload(by);
  }

  stop(mode: StopMode): Promise<void> {
    return (this.stopping ??= this.restart.isReplacing ? this.restart.requestStop() : this.leave(mode));
  }

  private async open(): Promise<void> {
    const { options, manager, events } = this;
    const { base, files, overrides, noDataplane, held } = this.dependencies;
    const { inherited } = options;
    // A standby whose files are refused could not take over, which must not be found out only then.
    const configPaths = files.groups
      ? serviceFilesOf(manager.view().config, options.node, files.directory)
      : (inherited?.servedPaths ?? []);
    if (configPaths.length > 0 && noDataplane !== undefined) throw new Error(noDataplane);
    const dataplane = noDataplane === undefined ? options.dataplane : 'dry-run';
    this.restart.resumeDirectors();
    const handedOver = inherited?.dataplane;
    this.daemon = await Daemon.start(
      { ...options, configPaths, dataplane, handedOver, cluster: this.link() },
      events,
    );
    events.on(['reload'], () => this.filesRead());
    base.onWarmChange(() => manager.input({ kind: 'connection-sync', synced: base.isWarm() }));
    await this.serveFiles();
    manager.input({ kind: 'resume', held, state: inherited?.manager });
    await this.restart.resumeHeartbeat();
    base.heartbeat.subscribe((event) => {
      manager.onMembershipEvent(event);
      overrides.onMembershipEvent(event);
    });
    for (const task of this.heldTicks ?? []) this.pacer.soon(task);
    this.heldTicks = undefined;
    const source = files.groups ? 'haresources' : '"ballast ha" commands';
    this.log.info(`running as ${options.node}, with resources from ${source}`);
  }

  private link(): ClusterLink {
    const { manager, changeListeners } = this;
    const { base, overrides } = this.dependencies;
    const { node } = this.options;
    return {
      access: {
        node,
        summary: () => (this.summary ??= summaryOf(manager.view())),
        heartbeat: () => base.heartbeat.status(),
        onChange(listener) {
          changeListeners.add(listener);
          return { stop: () => void changeListeners.delete(listener) };
        },
      },
      setDrained: (drained) => manager.input({ kind: 'bgp-drain', drained }),
      rpcServices: async () => [
        (await loadModule<typeof ManagerService>('./manager-service.js', import.meta.url)).managerService(
          manager,
          node,
          this.log,
          this.editor,
          () => heartbeatNotices(base.heartbeat.status()),
        ),
        await base.rpcService({ holding: () => holdingStatusOf(manager.view()) }),
        this.restart.rpcService,
      ],
      overrides,
      isActive: (path) => this.director.isActive(path),
      onActiveChange: (listener) => void this.activeListeners.push(listener),
      restartsInPlace: () => this.restart.isReplacing,
      reload: (by) => this.reload(by),
    };
  }

  private statusChanged(): void {
    this.summary = undefined;
    this.dependencies.base.setVoters(this.manager.view().facts.voters.list.voters);
    if (this.manager.view().config !== this.servedFor) {
      const same = this.wantedFiles().join('\n') === this.servedPaths.join('\n');
      this.servedFor = this.manager.view().config;
      if (!same) void this.serveFiles();
    }
    for (const listener of this.changeListeners) listener();
  }

  /** The file of a resource that has been deleted is served until the resource has stopped. */
  private wantedFiles(): string[] {
    const configured = serviceFilesOf(
      this.manager.view().config,
      this.options.node,
      this.dependencies.files.directory,
    );
    return [...new Set([...configured, ...this.director.activePaths])];
  }

  private async serveFiles(): Promise<void> {
    this.servedPaths = this.wantedFiles();
    await this.served.serveOnly(this.servedPaths);
    this.filesRead();
  }

  private filesRead(): void {
    const { base, settings } = this.dependencies;
    const { configs, options } = this.daemon;
    for (const { path, text } of configs)
      base.heartbeat.compareFile(relative(this.dependencies.files.directory, path), text);
    this.director.filesChanged();
    if (this.syncing || configs.length === 0 || options.dataplane !== 'ipvs') return;
    this.syncing = true;
    base.startConnectionSync(settings);
  }

  private async leave(mode: StopMode): Promise<void> {
    const progress = reportStopProgress(this.options.node, () => this.manager.view().state, clock);
    await unlistRemovedNodes(this.reloader.inForce, this.dependencies.base.heartbeat);
    const clean = await new Promise<boolean>((done) => this.manager.shutDown(done));
    progress.stop();
    if (!clean)
      this.log.error(
        'a resource failed to stop, so this node does not announce a clean shutdown; the others will treat it as lost',
      );
    await this.dependencies.base.heartbeat.leave(!clean);
    await this.daemon.stop(this.director.hasUnmanaged ? 'restart' : mode);
    await this.close();
  }

  private async close(): Promise<void> {
    const { base, alerts, logs, stateFolder } = this.dependencies;
    await Promise.all([
      base.close(this.restart.isReplacing),
      this.tieBreaker?.close(),
      Promise.race([alerts.drained(), sleep(clock, LAST_ALERTS_MS)]),
    ]);
    await logs.close();
    await stateFolder.close();
  }

  /** The other nodes believe that this one is off and ignore it, so all that it can do is stop. */
  private expel(): void {
    this.log.error('a fence device says that this node is off, and yet it runs; check the device. Stopping');
    process.exitCode = EXIT_EXPELLED;
    process.kill(process.pid, 'SIGTERM');
  }
}

function translate(files: HaFiles): ClusterConfig | undefined {
  return files.groups && translateHaresources(files);
}
