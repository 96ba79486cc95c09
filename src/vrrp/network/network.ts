import { NetworkEditor } from '../../linux/network-editor.js';
import { canBind, type IpPacket } from '../../linux/raw-ip.js';
import { Rtnetlink, watchNetwork } from '../../linux/rtnetlink.js';
import type { Clock, Timer } from '../../util/clock.js';
import { throttledLog } from '../../util/log-throttle.js';
import type { Log, Subscription } from '../../util/log.js';
import type { VrrpHost } from '../participant.js';
import type { VrrpConfig, VrrpInstance } from '../public/config.js';
import type { Reading } from '../tracking.js';
import { AdvertSockets, type AdvertListener } from './advert-sockets.js';
import { AnnouncementQueue } from './announcements.js';
import { Holdings } from './holdings.js';
import { LinkSettings } from './link-settings.js';
import { LinkTable } from './link-table.js';

const RENEW_EVERY_MS = 100;
/** Deleted routes and rules are found in this time, and whatever failed is tried again. */
const LOOK_EVERY_MS = 5000;
/** The links are read at most this often, however busy they are. */
const SHORTEST_GAP_MS = 50;
/** For an address that an operator has deleted. */
const ANNOUNCEMENTS_AFTER_LOSS = 2;

export interface NetworkListener extends AdvertListener {
  /** Links or addresses may have changed. */
  linksChanged(): void;
}

/** What is left in the kernel at the end: nothing, or what a master holds, for one more lifetime or for good. */
export type Leftovers = 'none' | 'leased' | 'permanent';

/** All that the instances do to the kernel, and learn from it. */
export class VrrpNetwork {
  private readonly kernel = new Rtnetlink();
  private readonly editor = new NetworkEditor();
  private readonly log: Log;
  private readonly sockets: AdvertSockets;
  private readonly settings: LinkSettings;
  private readonly holdings: Holdings;
  private readonly announcements: AnnouncementQueue;
  private readonly changes: Subscription;
  private readonly renewal = setInterval(() => this.holdings.renew(), RENEW_EVERY_MS);
  private table = new LinkTable([], [], []);
  private instances: readonly VrrpInstance[] = [];
  private maySetSysctls = true;
  private look: { readonly at: number; readonly timer: Timer } | undefined;
  private lookedAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    log: Log,
    private readonly listener: NetworkListener,
  ) {
    this.log = throttledLog(log, clock);
    this.sockets = new AdvertSockets(clock, listener);
    this.settings = new LinkSettings(this.editor, this.log);
    this.holdings = new Holdings(this.kernel, this.editor, clock, () => this.table);
    this.announcements = new AnnouncementQueue(clock, this.log, () => this.table);
    this.changes = watchNetwork(
      () => this.lookBy(this.lookedAt + SHORTEST_GAP_MS),
      (address) => address === undefined || !this.table.isVirtual(address),
    );
  }

  /** `apply` is called while the sockets and links of both the former and the new instances are there. */
  configure({ instances, announceGapMs }: VrrpConfig, maySetSysctls: boolean, apply: () => void): void {
    this.maySetSysctls = maySetSysctls;
    this.announcements.gapMs = announceGapMs;
    this.instances = [...instances, ...this.instances];
    this.prepare(instances);
    this.sockets.update(this.instances, this.table, false);
    apply();
    this.instances = instances;
    this.settings.keepOnly(instances);
    this.sockets.update(instances, this.table, true);
    this.lookBy(this.clock.now() + SHORTEST_GAP_MS);
  }

  linkReadings(): [string, Reading][] {
    return this.table.readings();
  }

  hasAddresses(instance: VrrpInstance): boolean {
    return this.holdings.finds(instance);
  }

  sourceOf(instance: VrrpInstance): ReturnType<VrrpHost['sourceOf']> {
    const { link, family } = instance;
    const found = link === undefined ? undefined : this.table.link(link);
    if (link !== undefined && !found) return { obstacle: `interface ${link}: it does not exist` };
    const obstacle = this.settings.failureOf(instance) ?? this.sockets.failureOf(instance);
    if (obstacle !== undefined) return { obstacle };
    const address = this.table.sourceOf(instance);
    if (address !== undefined) return { address, unreachable: this.whyUnreachable(instance) };
    const lack = `it has no ${family === 4 ? 'IPv4' : 'link-local'} address to send adverts from`;
    return { obstacle: `interface ${link}: ${found?.up ? lack : 'down'}` };
  }

  send(instance: VrrpInstance, packets: readonly IpPacket[]): void {
    this.sockets.send(instance, packets);
  }

  setHolding(owner: object, instance: VrrpInstance, holds: boolean): void {
    if (!holds) this.announcements.cancel(owner);
    this.holdings.set(owner, instance, holds);
  }

  announce(owner: object, count: number): void {
    this.announcements.add(owner, this.holdings.addressesOf(owner), count);
  }

  /** What a master has failed to do. */
  failuresOf(owner: object, instance: VrrpInstance): string[] {
    return [...this.holdings.failuresOf(owner), this.sockets.sendFailureOf(instance) ?? []].flat();
  }

  drain(instances: readonly VrrpInstance[]): void {
    this.sockets.drain(instances);
  }

  close(leftovers: Leftovers): void {
    clearInterval(this.renewal);
    this.look?.timer.cancel();
    this.changes.stop();
    this.holdings.close(leftovers === 'permanent');
    if (leftovers === 'none') this.settings.keepOnly([]);
    this.sockets.close();
    this.announcements.close();
    this.editor.close();
    this.kernel.close();
  }

  private whyUnreachable({ source, delivery, link }: VrrpInstance): string | undefined {
    if (delivery.kind !== 'unicast' || source === undefined || this.table.has(source)) return undefined;
    // As in keepalived, ip_nonlocal_bind or a local route will do too.
    return canBind(source, link)
      ? undefined
      : `its unicast_src_ip ${source} is not an address of this machine`;
  }

  private prepare(instances: readonly VrrpInstance[]): void {
    const read = (): LinkTable => new LinkTable(this.kernel.links(), this.kernel.addresses(), this.instances);
    this.table = read();
    if (this.settings.prepare(instances, this.table, this.maySetSysctls)) this.table = read();
  }

  private lookBy(at: number): void {
    if (this.look && this.look.at <= at) return;
    this.look?.timer.cancel();
    this.look = { at, timer: this.clock.after(at - this.clock.now(), () => this.lookNow()) };
  }

  private lookNow(): void {
    this.look = undefined;
    // After a pause, a peer may have taken over, and then nothing must be put back.
    this.sockets.drain(this.instances);
    this.prepare(this.instances);
    this.sockets.update(this.instances, this.table, true);
    const { table } = this;
    this.holdings.repair((owner, { name }, addresses) => {
      // A link that goes down takes its IPv6 addresses with it, and the fault is what matters then.
      if (this.holdings.addressesOf(owner).every(({ link }) => table.link(link)?.up))
        this.log.warn(`(${name}) ${addresses.join(', ')} had gone, and has been put back`);
      this.announce(owner, ANNOUNCEMENTS_AFTER_LOSS);
    });
    this.listener.linksChanged();
    this.lookedAt = this.clock.now();
    this.lookBy(this.lookedAt + LOOK_EVERY_MS);
  }
}
