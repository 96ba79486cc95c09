import { isDeepStrictEqual } from 'node:util';
import { ConnectionSync, SEND_DELAY_MS } from '../../dataplane/connection-sync.js';
import { RawIpSender } from '../../linux/raw-ip.js';
import { sleep, type Timer } from '../../util/clock.js';
import type { Log, Subscription } from '../../util/log.js';
import { errorCode, errorMessage } from '../../util/text.js';
import { VRRP_PROTOCOL } from '../../vrrp/advert.js';
import { AcceptFirewall } from '../../vrrp/firewall.js';
import { vrrpProblems } from '../../vrrp/problems.js';
import type { VrrpConfig } from '../../vrrp/public/config.js';
import type { VrrpStatus } from '../../vrrp/public/status.js';
import { VrrpThreadHandle } from '../../vrrp/thread-handle.js';
import { Trackers } from '../../vrrp/trackers/trackers.js';
import type { DaemonContext, StopMode } from '../context.js';

/** A server whose first check hangs must not keep the node from its place for ever. */
const LONGEST_FIRST_CHECKS_MS = 60_000;

/** The daemon's part in VRRP: the thread, what feeds it, and what goes with it in the kernel. */
export class VrrpElection {
  readonly thread: VrrpThreadHandle;
  private readonly log: Log;
  private readonly trackers: Trackers;
  private readonly firewall: AcceptFirewall;
  private readonly phases: Subscription;
  private readonly firstChecksDeadline: Timer;
  private hasWaitedEnough = false;
  private sync:
    | { readonly wanted: VrrpConfig['connectionSync']; readonly running: ConnectionSync | undefined }
    | undefined;
  private raised = new Set<string>();
  private stopping: Promise<void> | undefined;

  /** Throws if the daemon may not speak VRRP. */
  constructor(private readonly context: DaemonContext) {
    const { clock, events, options } = context;
    requireRawSockets();
    const log = (this.log = events.log('vrrp'));
    this.thread = new VrrpThreadHandle(clock, log, {
      transition: (transition) => events.emit({ kind: 'vrrp', ...transition }),
      statusChanged: (status) => this.showProblems(status),
    });
    this.trackers = new Trackers(clock, log, (readings) => this.thread.set({ kind: 'readings', readings }));
    this.firewall = new AcceptFirewall(options.stateDir, clock, log);
    this.phases = events.on(['phase'], () => this.updateRestraint());
    this.firstChecksDeadline = clock.after(LONGEST_FIRST_CHECKS_MS, () => {
      this.hasWaitedEnough = true;
      this.updateRestraint();
    });
  }

  async configure(config: VrrpConfig): Promise<void> {
    this.configureSync(config.connectionSync);
    this.updateRestraint();
    this.trackers.configure(config.trackers);
    this.thread.set({ kind: 'configure', config, maySetSysctls: this.context.settings.setSysctls });
    await this.firewall.configure(config.instances);
    await this.thread.freshStatus();
  }

  /** A stop hands the addresses over. A restart tells nobody, and leaves them for the next daemon. */
  stop(mode: StopMode): Promise<void> {
    const leaves = this.context.options.leavesAtStop?.addresses;
    const leftovers = leaves ? 'permanent' : mode === 'restart' ? 'leased' : 'none';
    return (this.stopping ??= (async () => {
      this.phases.stop();
      this.firstChecksDeadline.cancel();
      this.trackers.close();
      const hasServed = this.hasServedLately();
      await this.thread.stop(leftovers);
      this.showProblems({ instances: [], malformedPackets: 0 });
      if (leftovers === 'none') await this.firewall.configure([]);
      const sync = this.sync?.running;
      if (!sync || leftovers !== 'none') return sync?.close();
      // Threads that stayed would keep their ID whatever the file says next, and keepalived logs errors over them.
      if (hasServed) await sleep(this.context.clock, SEND_DELAY_MS);
      sync.end();
    })());
  }

  /** Whether the kernel may know of connections that it has not yet sent to the other nodes. */
  private hasServedLately(): boolean {
    const lately = this.context.clock.wallTime() - SEND_DELAY_MS;
    return this.thread.status.instances.some(
      ({ state, since, counters }) => state === 'master' || (counters.releasedMaster > 0 && since > lately),
    );
  }

  /** A node that took the addresses from a working master before it was ready itself would break connections. */
  private updateRestraint(): void {
    const { director, configs } = this.context;
    const hasServices = configs.some(({ config }) => config.services.length > 0);
    const isChecking = hasServices && director.phase === 'starting' && !this.hasWaitedEnough;
    const isLearning = hasServices && this.sync?.running?.warm === false;
    const restraint = isChecking
      ? 'the first checks of the servers are not done'
      : isLearning
        ? 'this node is learning the open connections'
        : undefined;
    this.thread.set({ kind: 'restraint', restraint });
  }

  private configureSync(wanted: VrrpConfig['connectionSync']): void {
    if (this.sync?.running && isDeepStrictEqual(wanted, this.sync.wanted)) return;
    this.sync?.running?.end();
    this.sync = { wanted, running: undefined };
    this.log.clear('sync');
    if (!wanted) return;
    const { clock, settings } = this.context;
    try {
      const onWarmChange = (): void => this.updateRestraint();
      const running = new ConnectionSync({
        ...wanted,
        setSysctls: settings.setSysctls,
        clock,
        log: this.log,
        onWarmChange,
      });
      this.sync = { wanted, running };
    } catch (error) {
      const message = `no connection sync, so a failover will break connections: ${errorMessage(error)}`;
      this.log.raise('sync', {
        severity: 'warning',
        message,
        fix: 'run "modprobe ip_vs", and then "ballast reload"',
      });
    }
  }

  private showProblems(status: VrrpStatus): void {
    const problems = vrrpProblems(status);
    for (const key of this.raised) if (!problems.has(key)) this.log.clear(key);
    for (const [key, problem] of problems) this.log.raise(key, problem);
    this.raised = new Set(problems.keys());
  }
}

function requireRawSockets(): void {
  try {
    new RawIpSender(4, VRRP_PROTOCOL, undefined).close();
  } catch (error) {
    if (errorCode(error) === 'EPERM') throw new Error('VRRP needs root, or CAP_NET_RAW and CAP_NET_ADMIN');
    throw error;
  }
}
