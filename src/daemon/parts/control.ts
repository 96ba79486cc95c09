import type { Socket } from 'node:net';
import type { ConnectedCaller } from '../../control/access/caller.js';
import { throttledLog } from '../../util/log-throttle.js';
import type * as Remote from '../../control/access/tls-listener.js';
import { UnixListener } from '../../control/access/unix-listener.js';
import type { Finding } from '../../control/contract.js';
import type { DaemonAccess } from '../../control/daemon-access.js';
import type * as Http from '../../control/http/server.js';
import { Journal, type EventFormatter } from '../../control/journal.js';
import type * as Rpc from '../../control/rpc/server.js';
import type * as ControlService from '../../control/service.js';
import { Snapshots } from '../../control/snapshots.js';
import { descriptorLimit, openDescriptors } from '../../linux/descriptors.js';
import { peerCredentials } from '../../linux/peer.js';
import { SavedState } from '../../linux/saved-state.js';
import { checkLevel, describeEvent } from '../../report/describe.js';
import type { Timer } from '../../util/clock.js';
import { loadModule } from '../../util/load-module.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import { packageVersion } from '../../util/version.js';
import type { DaemonContext, DaemonPart } from '../context.js';
import type * as Doctor from '../doctor/examine.js';

const LOOK_AT_SOCKET_EVERY_MS = 1000;
/** Joining the cluster comes first. */
const PRELOAD_AFTER_MS = 1000;

const formatEvent: EventFormatter = (event, verbose) => {
  const routine = event.kind === 'table' || (event.kind === 'check' && checkLevel(event) === 'debug');
  return routine && !verbose ? [] : describeEvent(event);
};

/** The control API and HTTP. TLS and HTTP load only if they are configured, and gRPC when a client comes. */
class Control implements DaemonPart {
  private readonly log: Log;
  private readonly callerLog: Log;
  private readonly daemon: DaemonAccess;
  private readonly local: UnixListener;
  private remote: Remote.TlsListener | undefined;
  private web: Http.WebServer | undefined;
  private rpc: Promise<Rpc.RpcServer> | undefined;
  private diagnosis: Promise<readonly Finding[]> | undefined;
  /** The connections that came before the director had its services. Undefined from then on. */
  private early: [Socket, ConnectedCaller][] | undefined = [];
  private socketTimer: Timer | undefined;
  private closed = false;

  constructor(private readonly context: DaemonContext) {
    const { clock, events, director, options } = context;
    this.log = events.log('control');
    this.callerLog = throttledLog(this.log, clock);
    this.daemon = {
      clock,
      director,
      version: packageVersion(),
      dataplane: options.dataplane,
      startedAt: clock.wallTime(),
      snapshots: new Snapshots(director, clock),
      journal: new Journal(events, formatEvent, clock),
      cluster: options.cluster?.access,
      problems: () => events.problems.all(),
      configPaths: () => context.configs.map(({ path }) => path),
      isPybal: () => context.configs.some(({ config }) => config.dialect === 'pybal'),
      bgpStatus: () => context.bgpStatus(),
      bgpCommands: () => context.bgpCommands(),
      vrrp: () => context.vrrp(),
      descriptors: async () => ({ open: await openDescriptors(), limit: descriptorLimit() }),
      reload: (by) => context.options.cluster?.reload?.(by) ?? context.reload(by),
      diagnose: () => (this.diagnosis ??= this.diagnose().finally(() => (this.diagnosis = undefined))),
    };
    const { log, callerLog, onConnection } = this;
    this.local = new UnixListener({
      stateDir: options.stateDir,
      log,
      callerLog,
      peerCredentials,
      onConnection,
    });
  }

  async open(): Promise<void> {
    await this.local.open();
    await this.configureWeb();
    await this.configureAccess();
  }

  started(): void {
    const early = this.early ?? [];
    this.early = undefined;
    for (const [socket, caller] of early) this.onConnection(socket, caller);
    void this.keepSocket();
    // `ballast ha restart` may be a node's first client, and by then an upgrade has replaced the code on disk.
    const preload = (): void => void (this.closed || this.rpcServer().catch(() => undefined));
    if (this.context.options.cluster) this.context.clock.after(PRELOAD_AFTER_MS, preload);
  }

  async reconfigure(): Promise<void> {
    await this.configureWeb();
    await this.configureAccess();
  }

  async close(): Promise<void> {
    this.closed = true;
    this.socketTimer?.cancel();
    this.local.close();
    this.remote?.close();
    this.web?.close();
    for (const [socket] of this.early ?? []) socket.destroy();
    this.daemon.journal.close();
    await (await this.rpc?.catch(() => undefined))?.close();
  }

  private readonly onConnection = (socket: Socket, caller: ConnectedCaller): void => {
    if (this.closed) return void socket.destroy();
    if (this.early) return void this.early.push([socket, caller]);
    this.rpcServer()
      .then((rpc) => rpc.serve(socket, caller))
      .catch((error: unknown) => {
        this.callerLog.error(`cannot serve the control API: ${errorMessage(error)}`);
        socket.destroy();
      });
  };

  private rpcServer(): Promise<Rpc.RpcServer> {
    return (this.rpc ??= this.loadRpc().catch((error: unknown) => {
      // The next client tries again.
      this.rpc = undefined;
      throw error;
    }));
  }

  /** Makes the socket again whenever it has been deleted, and the saved files that went with it. */
  private async keepSocket(): Promise<void> {
    const { clock, stateFolder, settings } = this.context;
    if (this.local.isDeleted && stateFolder.isHeld) {
      this.log.warn('the control socket was deleted; making it again');
      SavedState.restore(stateFolder.path);
      this.local.close();
      await this.local.open();
      await this.local.configure(settings.control);
    }
    if (this.closed) this.local.close();
    else this.socketTimer = clock.after(LOOK_AT_SOCKET_EVERY_MS, () => void this.keepSocket());
  }

  private async loadRpc(): Promise<Rpc.RpcServer> {
    const [{ RpcServer }, { controlService }, more = []] = await Promise.all([
      loadModule<typeof Rpc>('../../control/rpc/server.js', import.meta.url),
      loadModule<typeof ControlService>('../../control/service.js', import.meta.url),
      this.context.options.cluster?.rpcServices?.(),
    ]);
    return new RpcServer([controlService(this.daemon), ...more], this.context.clock, this.callerLog);
  }

  private async configureAccess(): Promise<void> {
    const { control } = this.context.settings;
    await this.local.configure(control);
    if (control.remote && !this.remote) {
      const { TlsListener } = await loadModule<typeof Remote>(
        '../../control/access/tls-listener.js',
        import.meta.url,
      );
      this.remote = new TlsListener(this.log, this.callerLog, this.onConnection);
    }
    await this.remote?.configure(control.remote);
  }

  private async configureWeb(): Promise<void> {
    const { options, configs, events } = this.context;
    const wanted = options.listen ? [options.listen] : configs.flatMap(({ config }) => config.listen ?? []);
    if (wanted.length > 0 && !this.web) {
      const { WebServer } = await loadModule<typeof Http>('../../control/http/server.js', import.meta.url);
      this.web = new WebServer(this.daemon, events, descriptorLimit);
    }
    const failures = (await this.web?.listenOnly(wanted)) ?? [];
    // An address in a service file, such as ::1 on a machine without IPv6, is not worth an outage.
    if (options.listen && failures[0] !== undefined) throw new Error(failures[0]);
    if (failures.length === 0) return this.log.clear('listen');
    const fix = 'free the address or change it, and run "ballast reload"';
    this.log.raise('listen', { severity: 'warning', message: failures.join('; '), fix });
  }

  private async diagnose(): Promise<readonly Finding[]> {
    const { examineDaemon } = await loadModule<typeof Doctor>('../doctor/examine.js', import.meta.url);
    const { snapshots, journal } = this.daemon;
    const services = await snapshots.fresh();
    return examineDaemon(this.context, {
      services,
      bgp: this.context.bgpStatus(),
      vrrp: this.context.vrrp()?.status,
      reloadError: journal.reloadError,
      problems: this.daemon.problems(),
    });
  }
}

export async function openControl(context: DaemonContext): Promise<DaemonPart> {
  const control = new Control(context);
  try {
    await control.open();
  } catch (error) {
    await control.close();
    throw error;
  }
  return control;
}
