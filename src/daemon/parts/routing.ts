import { RouteAnnouncer } from '../../bgp/announcer.js';
import { Loopback } from '../../bgp/loopback.js';
import { BGP_DEFAULTS, type BgpSettings, type BgpStatus } from '../../bgp/public/bgp.js';
import { collectAddresses, type ServiceAddress } from '../../bgp/service-addresses.js';
import { SpeakerThread } from '../../bgp/speaker-thread.js';
import type { SpeakerStopOptions } from '../../bgp/speaker.js';
import { isLocalAddress } from '../../linux/peer-socket.js';
import type { Service } from '../../model/config.js';
import type { Log } from '../../util/log.js';
import { plural } from '../../util/text.js';
import type { DaemonContext, StopMode } from '../context.js';

/** Joins the speaker, the announcer and the loopback addresses to a daemon's life. */
export class Routing {
  private readonly speaker: SpeakerThread;
  private readonly announcer: RouteAnnouncer;
  private readonly log: Log;
  private loopback: Loopback | undefined;
  private settings: BgpSettings | undefined;
  private addresses = new Map<string, ServiceAddress>();
  private paths = new Map<Service, string>();
  private warnings = new Set<string>();
  private stopMode: StopMode | undefined;
  private stopped: Promise<void> | undefined;

  constructor(private readonly context: DaemonContext) {
    const { clock, events, director } = context;
    this.log = events.log('bgp');
    this.speaker = new SpeakerThread(clock, this.log);
    this.announcer = new RouteAnnouncer({
      clock,
      events,
      director,
      speaker: this.speaker,
      isActive: (service) => this.isActive(service),
      bindingProblem: (address) => this.loopback?.problems.get(address),
    });
  }

  /** Takes the files in force, and binds their addresses. The routers hear nothing yet. */
  async prepare(settings: BgpSettings): Promise<void> {
    const { clock, configs, options } = this.context;
    if (settings.bindAddresses) {
      this.loopback ??= await Loopback.open(options.stateDir, clock, this.log, () => this.review());
    } else {
      await this.loopback?.close();
      this.loopback = undefined;
    }
    this.settings = settings;
    this.paths = new Map(configs.flatMap(({ path, config }) => config.services.map((each) => [each, path])));
    const { addresses, warnings } = collectAddresses([...this.paths.keys()]);
    this.addresses = addresses;
    this.loopback?.keep(addresses.keys(), settings.drainMs ?? BGP_DEFAULTS.drainMs);
    const all = [...warnings, ...this.doubts(settings)];
    for (const warning of all) if (!this.warnings.has(warning)) this.log.warn(warning);
    this.warnings = new Set(all);
  }

  requireBoundAddresses(): void {
    const [problem] = this.loopback?.problems.values() ?? [];
    if (problem !== undefined) throw new Error(`${problem}; bind-addresses needs CAP_NET_ADMIN`);
  }

  announce(): void {
    if (!this.settings) return;
    this.announcer.configure(this.settings, this.addresses);
    this.speaker.configure(this.settings);
  }

  review(): void {
    this.announcer.updateSoon();
  }

  status(): BgpStatus {
    return this.announcer.status();
  }

  withdraw(mode: StopMode): Promise<void> {
    this.stopMode = mode;
    const restarting = mode === 'restart';
    // The kernel goes on forwarding through a restart, so waiting would only lengthen it.
    const drainMs = restarting && this.tableOutlivesUs ? 0 : (this.settings?.drainMs ?? BGP_DEFAULTS.drainMs);
    return this.stopSpeaker({ restarting, drainMs });
  }

  /** BGP is no longer configured. The services go on, and so their addresses stay. */
  async abandon(): Promise<void> {
    await this.stopSpeaker({ restarting: false, drainMs: 0 });
    await this.loopback?.close();
  }

  /** An address stays for as long as the table has a service on it. */
  async close(): Promise<void> {
    if (this.stopMode === 'stop') {
      const stays = ({ services }: ServiceAddress): boolean =>
        this.tableOutlivesUs && services.some(({ cleanStop }) => !cleanStop);
      const staying = [...this.addresses].filter(([, each]) => stays(each)).map(([address]) => address);
      this.loopback?.keep(staying, 0);
    }
    await this.abandon();
  }

  private get tableOutlivesUs(): boolean {
    return this.context.options.dataplane === 'ipvs';
  }

  private stopSpeaker(order: SpeakerStopOptions): Promise<void> {
    this.announcer.stop();
    return (this.stopped ??= this.speaker.stop(order));
  }

  private isActive(service: Service): boolean {
    const { cluster } = this.context.options;
    if (!cluster || !(this.settings?.followCluster ?? BGP_DEFAULTS.followCluster)) return true;
    const path = this.paths.get(service);
    return path !== undefined && cluster.isActive(path);
  }

  private doubts(settings: BgpSettings): string[] {
    const doubts = this.context.configs
      .filter(({ config }) => config.bgp && config.bgp !== settings)
      .map(({ path }) => {
        const winner = this.context.settings.bgp ? '[bgp] in the settings' : 'an earlier file';
        return `the global bgp keys of ${path} are not used, because ${winner} configures BGP`;
      });
    if (settings.gracefulRestartSeconds !== undefined && !this.tableOutlivesUs) {
      doubts.push('graceful-restart keeps the routes, but the proxy cannot serve them while it restarts');
    }
    // A cluster brings its addresses up later, and what a mark matches need not be local.
    if (this.loopback || this.context.options.cluster) return doubts;
    const [first, ...others] = [...this.addresses].flatMap(([address, { services }]) =>
      services.some(({ entry }) => entry.id.protocol !== 'fwm') && !isLocalAddress(address) ? [address] : [],
    );
    if (first !== undefined) {
      const which = others.length === 0 ? first : `${first}, like ${plural(others.length, 'other')},`;
      doubts.push(`${which} is not an address of this machine; add it to lo, or set bind-addresses = yes`);
    }
    return doubts;
  }
}
