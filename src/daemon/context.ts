import type { BgpCommands, BgpStatus } from '../bgp/public/bgp.js';
import type { ClusterAccess } from '../cluster/public/access.js';
import type { Settings } from '../config/settings/settings.js';
import type { RpcService } from '../control/public/rpc.js';
import type { DataplaneKind } from '../dataplane/open.js';
import type { Endpoint } from '../model/address.js';
import type { Config, ConfigEnvironment } from '../model/config.js';
import type { Dataplane } from '../model/dataplane.js';
import type { EventBus } from '../model/events.js';
import type { OverrideStore } from '../model/override.js';
import type { Resolver } from '../model/pool.js';
import type { DirectorCommands, DirectorView, ReloadOutcome } from '../model/status.js';
import type { Clock } from '../util/clock.js';
import type { VrrpAccess } from '../vrrp/public/status.js';
import type { StateFolder } from './state-folder.js';

export interface DaemonOptions {
  /** One for `ballast run`. A cluster node has as many as its resources name. */
  readonly configPaths: readonly string[];
  /** `dry-run` keeps a table in memory, and nothing may be announced. */
  readonly dataplane: DataplaneKind;
  readonly settingsPath: string | undefined;
  readonly stateDir: string;
  /** Where to serve HTTP. */
  readonly listen: Endpoint | undefined;
  /** The caller writes the log that `logfile=` names, so the daemon does not. */
  readonly writesLogFile?: boolean;
  /** After a restart in place, what the last daemon's data plane has left for this one. */
  readonly handedOver?: string | undefined;
  readonly only?: ConfigEnvironment['only'];
  readonly needsAllIncludes?: ConfigEnvironment['needsAllIncludes'];
  /** What a stop leaves in the kernel, as keepalived's `--dont-release-ipvs` and `--dont-release-vrrp` ask. */
  readonly leavesAtStop?: { readonly table: boolean; readonly addresses: boolean };
  /** Set on a cluster node. */
  readonly cluster?: ClusterLink;
}

/** What a cluster node adds to the daemon. */
export interface ClusterLink {
  readonly access: ClusterAccess;
  /** More services for the control API. Called once, when the first client connects. */
  rpcServices?(): Promise<readonly RpcService[]> | readonly RpcService[];
  /** Used unless etcd shares the overrides. */
  readonly overrides: OverrideStore;
  /** Whether this node runs the resource of that service file. It checks and keeps the table either way. */
  isActive(configPath: string): boolean;
  /** Calls back whenever `isActive` may have changed. */
  onActiveChange(listener: () => void): void;
  /** Says whether this node is drained, so that the cluster keeps services off it. */
  setDrained?(drained: boolean): void;
  /** Whether the daemon is being stopped in order to be replaced within its process. */
  restartsInPlace?(): boolean;
  /** What an operator's reload does on a node: the cluster's files first, and then the daemon's. */
  reload?(by: string): Promise<ReloadOutcome>;
}

export interface LoadedConfig {
  /** Absolute. */
  readonly path: string;
  readonly text: string;
  /** The texts of the files that it includes, if there are any. */
  readonly includedText?: string;
  readonly config: Config;
}

/** What the parts of a daemon share. `configs` and `settings` are always the ones in force. */
export interface DaemonContext {
  readonly options: DaemonOptions;
  readonly clock: Clock;
  readonly events: EventBus;
  readonly resolver: Resolver;
  readonly dataplane: Dataplane;
  readonly stateFolder: StateFolder;
  readonly director: DirectorView & DirectorCommands;
  readonly configs: readonly LoadedConfig[];
  readonly settings: Settings;
  /** Undefined without BGP. */
  bgpStatus(): BgpStatus | undefined;
  bgpCommands(): BgpCommands | undefined;
  /** Undefined without a vrrp_instance. */
  vrrp(): VrrpAccess | undefined;
  /** Reads all files again. `by` says who asked, for the log. Never rejects. */
  reload(by: string): Promise<ReloadOutcome>;
}

/** `restart` leaves the table and, with graceful restart, the routes for the next daemon. */
export type StopMode = 'stop' | 'restart';

/** Something that runs beside the director. It is opened before the table is touched, and may refuse the start. */
export interface DaemonPart {
  /** The table has been adopted, and the first checks are under way. */
  started?(): Promise<void> | void;
  /** New `configs` and `settings` are in force, and the director is about to apply them. */
  reconfigure?(): Promise<void> | void;
  /** The first step of a stop, while the table still forwards. */
  withdraw?(mode: StopMode): Promise<void> | void;
  /** The last step, after the director has stopped. Also called after a failed start. */
  close?(): Promise<void> | void;
  bgpStatus?(): BgpStatus | undefined;
  bgpCommands?(): BgpCommands | undefined;
  vrrp?(): VrrpAccess | undefined;
}
