import { AddressWatcher } from '../../bgp/address-watcher.js';
import { RouteAnnouncer } from '../../bgp/announcer.js';
import { DirectorDrain } from '../../bgp/drain.js';
import { findPeer } from '../../bgp/find-peer.js';
import { Loopback } from '../../bgp/loopback.js';
import {
  BGP_DEFAULTS,
  type BgpCommands,
  type BgpDrainRequest,
  type BgpSettings,
  type BgpStatus,
} from '../../bgp/public/bgp.js';
import { collectAddresses, type ServiceAddress } from '../../bgp/service-addresses.js';
import { SpeakerThread } from '../../bgp/speaker-thread.js';
import type { SpeakerStopOptions } from '../../bgp/speaker.js';
import { UnnumberedPeers } from '../../bgp/unnumbered-peers.js';
import { isLocalAddress } from '../../linux/peer-socket.js';
import type { Service } from '../../model/config.js';
import { Refusal } from '../../model/status.js';
import type { Log } from '../../util/log.js';
import { plural } from '../../util/text.js';
import type { DaemonContext, StopMode } from '../context.js';

/** Joins the speaker, the announcer and the loopback addresses to a daemon's life. */
export class Routing implements BgpCommands {
  private readonly speaker: SpeakerThread;
  private readonly announcer: RouteAnnouncer;
  private readonly addressWatcher: AddressWatcher;
  private readonly unnumbered: UnnumberedPeers;
  private readonly log: Log;
  private directorDrain: DirectorDrain | undefined;
  /** The settings that the speaker has. `settings` is ahead of them during a reload. */
  private announced: BgpSettings | undefined;
  private loopback: Loopback | undefined;
  private settings: BgpSettings | undefined;
  private addresses = new Map<string, ServiceAddress>();
  private paths = new Map<Service, string>();
  private warnings = new Set<string>();
  private stopMode: StopMode | undefined;
  private stopped: Promise<void> | undefined;

  /** `restarted` says that we carry on with the forwarding of an earlier daemon. */
  constructor(
    private readonly context: DaemonContext,
    restarted: boolean,
  ) {
    const { clock, events, director } = context;
    this.log = events.log('bgp');
    this.speaker = new SpeakerThread(clock, this.log, restarted, () => this.announcer.noteSessions());
    this.addressWatcher = new AddressWatcher(clock, this.log, (all) => this.speaker.setAddresses(all));
    this.unnumbered = new UnnumberedPeers({
      clock,
      log: this.log,
      isEstablished: (link) => {
        const peers = this.speaker.status().peers.filter((peer) => peer.link === link);
        return peers.length > 0 && peers.every(({ state }) => state === 'established');
      },
      onChange: () => this.configureSpeaker(),
    });
    this.announcer = new RouteAnnouncer({
      clock,
      events,
      director,
      speaker: this.speaker,
      isActive: (service) => this.isActive(service),
      bindingProblem: (address) => this.loopback?.problems.get(address),
      drain: () => this.directorDrain?.status,
    });
  }

  /** Takes the files in force, and binds their addresses. The routers hear nothing yet. */
  async prepare(settings: BgpSettings): Promise<void> {
    const { clock, configs, options } = this.context;
    this.directorDrain ??= await DirectorDrain.open(options.stateDir, clock, this.log, () => {
      this.announcer.update();
      this.reportDrainInCluster();
    });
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
    this.announced = this.settings;
    this.configureSpeaker();
    this.reportDrainInCluster();
  }

  review(): void {
    this.announcer.updateSoon();
    this.reportDrainInCluster();
  }

  status(): BgpStatus {
    return this.announcer.status();
  }

  drain(request: BgpDrainRequest): Promise<void> {
    return this.carryOut((drain) => drain.drain(request));
  }

  resume(by: string): Promise<void> {
    return this.carryOut((drain) => drain.resume(by));
  }

  reset(wanted: string, by: string): Promise<void> {
    return this.carryOut(() => {
      const peer = findPeer(wanted, this.speaker.status().peers);
      this.log.info(`the session with ${peer.name} is reset by ${by}`);
      this.speaker.reset(peer);
    });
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
    if (this.stopMode !== undefined) return;
    this.log.clear('drain');
    this.context.options.cluster?.setDrained?.(false);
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

  private configureSpeaker(): void {
    if (this.announced && !this.stopped) this.speaker.configure(this.unnumbered.resolve(this.announced));
  }

  private async carryOut(command: (drain: DirectorDrain) => Promise<void> | void): Promise<void> {
    await this.speaker.flush();
    if (!this.directorDrain || !this.announced || this.stopped) {
      throw new Refusal('unavailable', 'BGP is starting or stopping; try again');
    }
    await command(this.directorDrain);
    await this.speaker.flush();
  }

  private stopSpeaker(options: SpeakerStopOptions): Promise<void> {
    if (this.stopped) return this.stopped;
    for (const part of [this.announcer, this.addressWatcher, this.unnumbered, this.directorDrain])
      part?.stop();
    return (this.stopped = this.speaker.stop(options));
  }

  private get followedCluster(): DaemonContext['options']['cluster'] {
    const follows = this.settings?.followCluster ?? BGP_DEFAULTS.followCluster;
    return follows ? this.context.options.cluster : undefined;
  }

  private isActive(service: Service): boolean {
    const cluster = this.followedCluster;
    if (!cluster) return true;
    const path = this.paths.get(service);
    return path !== undefined && cluster.isActive(path);
  }

  /** A drain moves no resource away, and the other nodes announce only what runs on them. */
  private reportDrainInCluster(): void {
    if (this.stopped) return;
    const isDrained = this.followedCluster !== undefined && this.directorDrain?.status !== undefined;
    this.context.options.cluster?.setDrained?.(isDrained);
    const isStranded =
      isDrained &&
      [...this.addresses.values()].some(({ services }) => services.some((each) => this.isActive(each)));
    if (!isStranded) return this.log.clear('drain');
    this.log.raise('drain', {
      severity: 'error',
      message:
        "this node is drained but runs the director's resource, so no other node announces its addresses",
      fix: 'move the resource with "ballast ha standby", or run "ballast bgp resume"',
    });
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
