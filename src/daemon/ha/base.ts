import { AddressAgent } from '../../cluster/addresses/address-agent.js';
import { ConnectionSync, syncIdOf } from '../../dataplane/connection-sync.js';
import type { Settings } from '../../config/settings/settings.js';
import type { HeartbeatServiceParts } from '../../control/heartbeat/service.js';
import type * as HeartbeatService from '../../control/heartbeat/service.js';
import type { RpcService } from '../../control/public/rpc.js';
import { startHeartbeat, type HeartbeatOptions, type RunningHeartbeat } from '../../heartbeat/heartbeat.js';
import { MessageRouter } from '../../heartbeat/message-router.js';
import { loadModule } from '../../util/load-module.js';
import { packageVersion } from '../../util/version.js';
import { Respawner } from './respawn.js';

export type NodeBaseOptions = Omit<HeartbeatOptions, 'version'>;

/** Rejects with a message for the user if the node cannot start. */
export async function openNodeBase(options: NodeBaseOptions): Promise<NodeBase> {
  const heartbeat = await startHeartbeat({ ...options, version: packageVersion() });
  try {
    return new NodeBase(options, heartbeat);
  } catch (error) {
    await heartbeat.leave();
    throw error;
  }
}

/**
 * The parts of a node that work without the resource manager: heartbeat, addresses, connection sync, clients
 * and respawn.
 */
export class NodeBase {
  readonly addresses: AddressAgent;
  private readonly router: MessageRouter;
  private readonly respawners: readonly Respawner[];
  private readonly warmListeners: (() => void)[] = [];
  private sync: ConnectionSync | undefined;
  private voters: readonly string[] | undefined;

  constructor(
    private readonly options: NodeBaseOptions,
    readonly heartbeat: RunningHeartbeat,
  ) {
    const { files, stateDir, clock, log } = options;
    this.addresses = new AddressAgent(heartbeat.thread, clock, log);
    this.router = new MessageRouter(heartbeat, clock);
    // The kernel goes on learning from these through a restart in place.
    const unbroken = new Set(options.inherited?.heartbeat.active);
    heartbeat.observe((event) => {
      this.router.handleEvent(event);
      if (event.kind !== 'node' || event.state === 'joining') return;
      if (!unbroken.delete(event.node) && event.state === 'active') this.sync?.relearn();
    });
    const environment = { PATH: process.env.PATH, BALLAST_STATE_DIR: stateDir };
    this.respawners = files.config.respawn.map((entry) => new Respawner(entry, environment, clock, log));
  }

  /** Call once, and only with the kernel's data plane. */
  startConnectionSync({ cluster, setSysctls }: Pick<Settings, 'cluster' | 'setSysctls'>): void {
    const { files, clock, log } = this.options;
    const link = cluster.syncLink ?? files.config.media.find(({ kind }) => kind !== 'serial')?.device;
    if (link === undefined) log.warn('no connection sync: name an interface with sync-link in [cluster]');
    if (link === undefined || link === 'none') return;
    const onWarmChange = (): void => this.warmListeners.forEach((listener) => listener());
    this.sync = new ConnectionSync({
      link,
      syncId: syncIdOf({ nodes: this.voters ?? files.config.nodes }),
      setSysctls,
      clock,
      log,
      onWarmChange,
    });
    onWarmChange();
  }

  /** The ID of connection sync follows from the voters. With autojoin it stays that of ha.cf, which all nodes share. */
  setVoters(voters: readonly string[]): void {
    if (voters === this.voters || this.options.files.config.autojoin !== 'none') return;
    this.voters = voters;
    this.sync?.setSyncId(syncIdOf({ nodes: voters }));
  }

  /** False while this node is still learning the connections of the others. */
  isWarm(): boolean {
    return this.sync?.warm ?? true;
  }

  onWarmChange(listener: () => void): void {
    this.warmListeners.push(listener);
  }

  async rpcService({ holding }: { holding: HeartbeatServiceParts['holding'] }): Promise<RpcService> {
    const { heartbeatService } = await loadModule<typeof HeartbeatService>(
      '../../control/heartbeat/service.js',
      import.meta.url,
    );
    const { files, clock } = this.options;
    const status = (): ReturnType<RunningHeartbeat['status']> => this.heartbeat.status();
    return heartbeatService({ config: files.config, clock, bus: this.router, status, holding });
  }

  async close(restartsInPlace = false): Promise<void> {
    this.sync?.close();
    await this.addresses.close(restartsInPlace);
    await Promise.all([this.heartbeat.leave(), ...this.respawners.map((respawner) => respawner.stop())]);
  }
}
