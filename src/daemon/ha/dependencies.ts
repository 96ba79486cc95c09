import { join, resolve } from 'node:path';
import { AlertRunner } from '../../cluster/agents/alerts.js';
import type { UnmanagedDirectors } from '../../cluster/agents/director-agent.js';
import type { AgentHost } from '../../cluster/agents/host.js';
import type { StoredConfig } from '../../cluster/manager/revision.js';
import { heldVote, type HeldVote } from '../../cluster/manager/restart-state.js';
import { entryOf, readOverrideEntries, SharedOverrides } from '../../cluster/manager/shared-overrides.js';
import { storedVoters } from '../../cluster/manager/voter-codec.js';
import type { StoredVoters } from '../../cluster/manager/voter-list.js';
import type { Settings } from '../../config/settings/settings.js';
import { openDataplane } from '../../dataplane/open.js';
import type { HaFiles } from '../../heartbeat/public/ha-files.js';
import { systemClock as clock } from '../../linux/clock.js';
import { SavedState } from '../../linux/saved-state.js';
import type { EventBus } from '../../model/events.js';
import type { EtcdLeases } from '../../model/pool.js';
import type * as Etcd from '../../pools/etcd-client.js';
import { formatDiagnostic, type Diagnostic } from '../../util/diagnostic.js';
import { loadModule } from '../../util/load-module.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import type { DaemonOptions } from '../context.js';
import { GuardedFiles } from '../guarded-file.js';
import { ConfigError, loadSettings } from '../load.js';
import { savedOverrides } from '../saved.js';
import { StateFolder } from '../state-folder.js';
import { alertUser, prepareAgentHost } from './agent-host.js';
import { openNodeBase, type NodeBase } from './base.js';
import { ClusterConfigFile } from './config-file.js';
import { loadHaFiles } from './files.js';
import { openHaLogs } from './logs.js';
import type { RestartState } from './restart-state.js';
import { openUnmanagedDirectors } from './unmanaged-directors.js';

export interface NodeOptions extends DaemonOptions {
  readonly configDir: string;
  readonly node: string;
  /** Set if this daemon has replaced another in its process. */
  readonly inherited?: RestartState | undefined;
}

/** All that must be read or opened before a node can be put together. */
export interface NodeDependencies {
  /** Where the cluster's own state is kept. */
  readonly folder: string;
  readonly files: HaFiles;
  readonly guarded: GuardedFiles;
  readonly settings: Settings;
  readonly stateFolder: StateFolder;
  readonly logs: ReturnType<typeof openHaLogs>;
  readonly base: NodeBase;
  readonly agents: AgentHost;
  readonly alerts: AlertRunner;
  readonly configFile: ClusterConfigFile;
  readonly stored: StoredConfig;
  readonly votersFile: SavedState<StoredVoters>;
  readonly voters: StoredVoters | undefined;
  /** It holds null while no vote is held. */
  readonly heldVoteFile: SavedState<HeldVote | null>;
  readonly held: HeldVote | undefined;
  readonly unmanagedDirectors: UnmanagedDirectors;
  readonly overrides: SharedOverrides;
  readonly etcd: EtcdLeases | undefined;
  /** Why the kernel cannot balance. A cluster that only moves addresses runs all the same. */
  readonly noDataplane: string | undefined;
}

export function logDiagnostics(diagnostics: readonly Diagnostic[], events: EventBus): void {
  const levels = { note: 'info', warning: 'warn', error: 'error' } as const;
  for (const found of diagnostics) events.log('config')[levels[found.severity]](formatDiagnostic(found));
}

export async function openDependencies(options: NodeOptions, events: EventBus): Promise<NodeDependencies> {
  const { node, stateDir, configDir } = options;
  const log = events.log('cluster');
  const guarded = new GuardedFiles(clock, events.log('config'));
  const { value: files, diagnostics } = await loadHaFiles(configDir, node, guarded.load);
  const { value: settings, diagnostics: ofSettings } = await loadSettings(options.settingsPath, guarded.load);
  if (!files || !settings) throw new ConfigError([...diagnostics, ...ofSettings]);
  guarded.accept();
  const folder = join(stateDir, 'cluster');
  const stateFolder = new StateFolder(folder, clock, log);
  const logs = openHaLogs(files.config, events, clock);
  logDiagnostics(diagnostics, events);
  try {
    const noDataplane = await whyNoDataplane(options, log);
    const configFile = new ClusterConfigFile(join(folder, 'config.json'), log);
    const overridesFile = new SavedState(
      join(folder, 'overrides.json'),
      { version: 1, read: readOverrideEntries },
      log,
    );
    const votersFile = new SavedState(
      join(folder, 'voters.json'),
      { version: 1, read: (data) => storedVoters.decode(data) },
      log,
    );
    const [stored, voters, shared, agents, user, etcd] = await Promise.all([
      configFile.load(),
      votersFile.load(),
      overridesFile.load(),
      prepareAgentHost({ node, stateDir, configDir: resolve(configDir) }, log),
      alertUser(),
      connectEtcd(settings),
    ]);
    const heldVoteFile = new SavedState(
      join(folder, 'held-vote.json'),
      { version: 1, read: (data) => (data === null ? null : heldVote.decode(data)) },
      log,
    );
    const [held, unmanagedDirectors] = await Promise.all([
      heldVoteFile.load(),
      openUnmanagedDirectors(folder, log),
    ]);
    // A director that becomes a node keeps its overrides.
    const entries =
      shared ??
      ((await savedOverrides(stateDir, log).load()) ?? []).map((override) => entryOf(override, node));
    const base = await openNodeBase({
      files,
      node,
      stateDir,
      clock,
      log: events.log('heartbeat'),
      inherited: options.inherited,
    });
    const overrides = new SharedOverrides(base.heartbeat, clock, log, entries, (all) =>
      // The file reports a failure itself, and tries again.
      overridesFile.save([...all]).catch(() => undefined),
    );
    const alerts = new AlertRunner(agents, log, user);
    return {
      folder,
      files,
      guarded,
      settings,
      stateFolder,
      logs,
      base,
      agents,
      alerts,
      configFile,
      stored,
      votersFile,
      voters,
      heldVoteFile,
      held: held ?? undefined,
      unmanagedDirectors,
      overrides,
      etcd,
      noDataplane,
    };
  } catch (error) {
    await logs.close();
    await stateFolder.close();
    throw error;
  }
}

async function whyNoDataplane({ dataplane }: NodeOptions, log: Log): Promise<string | undefined> {
  if (dataplane !== 'ipvs') return undefined;
  try {
    await (await openDataplane(dataplane, { clock, log })).close();
    return undefined;
  } catch (error) {
    log.warn(`no director can run on this node: ${errorMessage(error)}`);
    return errorMessage(error);
  }
}

async function connectEtcd({ cluster, etcd }: Settings): Promise<EtcdLeases | undefined> {
  if (cluster.tieBreaker === undefined || !etcd) return undefined;
  return new (await loadModule<typeof Etcd>('../../pools/etcd-client.js', import.meta.url)).EtcdClient(etcd);
}
