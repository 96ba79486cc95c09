import type { AddressLeases } from '../../heartbeat/public/types.js';
import {
  Rtnetlink,
  sharesPrefix,
  watchNetwork,
  type FoundAddress,
  type NetworkLink,
  type NewAddress,
} from '../../linux/rtnetlink.js';
import { familyOf } from '../../model/address.js';
import { parseBoolean } from '../../util/boolean.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { Log, Subscription } from '../../util/log.js';
import { TaskQueue } from '../../util/task-queue.js';
import { errorCode, errorMessage } from '../../util/text.js';
import type { AgentEvent, AgentResult, BuiltInAgent } from '../agents/agent.js';
import {
  idleAddressParameters,
  isAddressAgent,
  readFloatingAddress,
  type FloatingAddress,
} from '../public/floating-address.js';
import type { AgentCall } from '../public/placement.js';
import { OCF } from '../public/resource-state.js';
import { NeighbourAnnouncer } from './announcer.js';
import { broadcastOf, locate, offsetAddress, type AddressLocation } from './locate.js';
import { ADDRESS_METADATA } from './metadata.js';

/** The kernel may keep an address this much longer than its lifetime. */
const EXPIRY_SLACK_MS = 1500;
const RECHECK_MS = { afterStop: 50, later: 2000 };
const SUCCESS = { code: OCF.success };

interface HeldAddress {
  readonly wanted: FloatingAddress;
  readonly address: NewAddress;
  link: NetworkLink;
  failure?: string;
}

/** IPaddr, IPaddr2 and IPv6addr. */
export class AddressAgent implements BuiltInAgent {
  readonly metadata = ADDRESS_METADATA;
  private readonly kernel = new Rtnetlink();
  private readonly announcer: NeighbourAnnouncer;
  private readonly held = new Map<string, HeldAddress>();
  /** Resources that failed here for a reason that may be temporary, such as a link that is down. */
  private readonly waiting = new Map<string, FloatingAddress>();
  /** These have no lease. */
  private readonly unmanaged = new Set<string>();
  private readonly changes: Subscription;
  private onEvent: (event: AgentEvent) => void = () => undefined;
  private recheckTimer: Timer | undefined;
  private readonly tasks = new TaskQueue();
  private closed = false;

  constructor(
    private readonly leases: AddressLeases,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.announcer = new NeighbourAnnouncer(clock, log);
    this.changes = watchNetwork(
      () => void this.recheck(),
      () => false,
    );
  }

  handles({ agent }: Pick<AgentCall, 'agent'>): boolean {
    return isAddressAgent(agent);
  }

  watch(onEvent: (event: AgentEvent) => void): void {
    this.onEvent = onEvent;
  }

  announce(): void {
    for (const held of this.held.values()) if (held.failure === undefined) this.announceAddress(held);
  }

  setUnmanaged(resource: string, unmanaged: boolean): void {
    if (unmanaged === this.unmanaged.has(resource)) return;
    if (unmanaged) this.unmanaged.add(resource);
    else this.unmanaged.delete(resource);
    if (this.held.has(resource)) void this.enqueue(() => this.changeLifetime(resource));
    if (!unmanaged) void this.recheck();
  }

  /** Takes over an address from the last daemon, after a restart in place. `isLate` says that a peer may have it. */
  resume(call: AgentCall, isLate: boolean): void {
    const { resource } = call;
    const wanted = readCall(call);
    if (typeof wanted === 'string') return;
    const [present] = this.find(wanted);
    if (present && (!isLate || this.unmanaged.has(resource))) return this.hold(resource, wanted, present);
    if (this.unmanaged.has(resource)) return;
    this.removeUnowned(wanted);
    this.waiting.set(resource, wanted);
    this.onEvent({ resource, kind: 'failed', reason: `${wanted.address} was lost during the restart` });
  }

  async run(call: AgentCall): Promise<AgentResult> {
    const { resource, operation } = call;
    const held = this.held.get(resource);
    try {
      if (held && operation === 'monitor') return await this.monitor(resource, held);
      if (held && operation === 'stop') return await this.release(resource, held);
      const wanted = readCall(call);
      // An address with invalid parameters can never have been started.
      if (typeof wanted === 'string' && operation === 'stop') return SUCCESS;
      if (typeof wanted === 'string' && operation === 'monitor') return { code: OCF.notRunning };
      if (typeof wanted === 'string') return { code: OCF.notConfigured, reason: wanted };
      if (operation === 'monitor') return this.probe(resource, wanted);
      if (operation === 'stop') return this.stopUnheld(resource, wanted);
      if (operation !== 'start') return { code: OCF.unimplemented };
      if (held && (held.failure ?? JSON.stringify(held.wanted)) !== JSON.stringify(wanted))
        await this.release(resource, held);
      for (const remark of idleAddressParameters(call.parameters)) this.log.warn(`${resource}: ${remark}`);
      return await this.start(resource, wanted);
    } catch (error) {
      return {
        code: errorCode(error) === 'EPERM' ? OCF.noPermission : OCF.error,
        reason: errorMessage(error),
      };
    }
  }

  /** Deletes the managed addresses that are still held, unless the next daemon takes them over. */
  async close(restartsInPlace = false): Promise<void> {
    this.closed = true;
    this.changes.stop();
    await this.tasks.idle();
    const ending = restartsInPlace ? [] : this.managed;
    await Promise.allSettled(ending.map(([resource, held]) => this.release(resource, held)));
    this.recheckTimer?.cancel();
    this.announcer.close();
    this.kernel.close();
  }

  private async start(resource: string, wanted: FloatingAddress): Promise<AgentResult> {
    let location: AddressLocation;
    try {
      location = this.locate(wanted);
    } catch (error) {
      this.waiting.set(resource, wanted);
      this.recheckIn(RECHECK_MS.later);
      throw error;
    }
    // The cluster starts only what it manages.
    this.unmanaged.delete(resource);
    const { link } = location;
    const owner = wanted.checkFirst ? await this.announcer.findOwner(wanted.address, link) : undefined;
    if (owner !== undefined)
      throw new Error(`${owner} already answers for ${wanted.address} on ${link.name}`);
    // A second prefix length would make a second copy of the address.
    const present = this.find(wanted).find((found) => found.link.index === link.index);
    this.hold(resource, wanted, present ?? location);
    return SUCCESS;
  }

  private hold(resource: string, wanted: FloatingAddress, { link, prefixLength }: AddressLocation): void {
    const isV6 = familyOf(wanted.address) === 6;
    const place = { address: wanted.address, prefixLength, linkIndex: link.index };
    // IPv6 would put the address's short lifetime on the route that the interface's own address needs.
    const ours = [wanted.address, ...[...this.held.values()].map(({ address }) => address.address)];
    const routed =
      isV6 &&
      this.kernel.addresses().some((each) => !ours.includes(each.address) && sharesPrefix(each, place));
    const address: NewAddress = {
      ...place,
      broadcast: broadcastOf(wanted, prefixLength),
      label: isV6 || wanted.label === undefined ? undefined : `${link.name}:${wanted.label}`,
      validSeconds: this.leases.lifetimeSeconds,
      preferredSeconds: wanted.preferredSeconds,
      skipDad: isV6,
      noPrefixRoute: wanted.noPrefixRoute || routed,
    };
    if (wanted.sourceLabel !== undefined)
      this.kernel.setAddressLabel(wanted.address, wanted.sourceLabel, true);
    const isLeased = !this.unmanaged.has(resource);
    if (isLeased) this.kernel.addAddress(address);
    const held = { wanted, address, link };
    this.held.set(resource, held);
    this.waiting.delete(resource);
    this.announceAddress(held);
    if (isLeased) this.leases.keep(resource, address);
  }

  /** Ends an address's lease or begins it again. One that an operator has deleted meanwhile is not put back. */
  private async changeLifetime(resource: string): Promise<void> {
    await this.leases.forget(resource);
    const held = this.held.get(resource);
    if (!held) return;
    const { wanted, address, link } = held;
    const isUnmanaged = this.unmanaged.has(resource);
    if (!this.isPresent(held)) {
      if (!isUnmanaged)
        this.fail(resource, held, `${wanted.address} on ${link.name} was deleted while unmanaged`);
      return;
    }
    this.kernel.addAddress(isUnmanaged ? { ...address, validSeconds: undefined } : address);
    if (!isUnmanaged) this.leases.keep(resource, address);
  }

  private isPresent({ wanted, link }: HeldAddress): boolean {
    return this.find(wanted).some((found) => found.link.index === link.index);
  }

  private async release(resource: string, { wanted, address }: HeldAddress): Promise<AgentResult> {
    this.held.delete(resource);
    this.announcer.end(wanted.address);
    await this.leases.forget(resource);
    this.kernel.deleteAddress(address);
    if (wanted.sourceLabel !== undefined)
      this.kernel.setAddressLabel(wanted.address, wanted.sourceLabel, false);
    if (this.waiting.has(resource)) this.recheckIn(RECHECK_MS.afterStop);
    return SUCCESS;
  }

  /** An address with a lifetime was left by a killed daemon. One without was put there by somebody else. */
  private probe(resource: string, wanted: FloatingAddress): AgentResult {
    const [present] = this.find(wanted);
    if (present && present.validSeconds === undefined) {
      this.hold(resource, wanted, present);
      return SUCCESS;
    }
    this.removeUnowned(wanted);
    return { code: OCF.notRunning };
  }

  private stopUnheld(resource: string, wanted: FloatingAddress): AgentResult {
    this.removeUnowned(wanted);
    if (this.waiting.has(resource)) this.recheckIn(RECHECK_MS.afterStop);
    return SUCCESS;
  }

  private removeUnowned(wanted: FloatingAddress): void {
    for (const present of this.find(wanted)) this.kernel.deleteAddress(present);
  }

  private async monitor(resource: string, held: HeldAddress): Promise<AgentResult> {
    await this.recheck();
    if (this.unmanaged.has(resource) && !this.isPresent(held)) {
      await this.release(resource, held);
      return { code: OCF.notRunning };
    }
    if (held.failure !== undefined) return { code: OCF.error, reason: held.failure };
    this.announcer.begin(held.wanted, held.link, held.wanted.refreshes);
    return SUCCESS;
  }

  /** The copy on the loopback interface, by which a director is also a real server, is not ours. */
  private find(wanted: FloatingAddress): (FoundAddress & AddressLocation)[] {
    const links = this.kernel
      .links()
      .filter(({ name, loopback }) => (wanted.link ? name === wanted.link : !loopback));
    return this.kernel.addresses().flatMap((found) => {
      const link = links.find(({ index }) => index === found.linkIndex);
      return link && found.address === wanted.address ? { ...found, link } : [];
    });
  }

  private locate(wanted: FloatingAddress): AddressLocation {
    return locate(wanted, this.kernel.links(), () => this.kernel.routes(familyOf(wanted.address)));
  }

  /**
   * Announces once more after the address's lifetime, by when it has expired on a node whose daemon was
   * killed.
   */
  private announceAddress({ wanted, link }: HeldAddress): void {
    this.announcer.begin(
      wanted,
      link,
      wanted.announcements,
      this.leases.lifetimeSeconds * 1000 + EXPIRY_SLACK_MS,
    );
  }

  private recheckIn(delayMs: number): void {
    this.recheckTimer?.cancel();
    this.recheckTimer = this.clock.after(delayMs, () => void this.recheck());
  }

  /** Compares the held addresses, and those that wait for their link, with the kernel. Never rejects. */
  private recheck(): Promise<void> {
    return this.enqueue(async () => {
      if (this.closed) return;
      if (this.held.size > 0) await this.recheckHeld();
      for (const [resource, wanted] of this.waiting) this.recheckWaiting(resource, wanted);
      if (this.waiting.size > 0) this.recheckIn(RECHECK_MS.later);
    });
  }

  /** Never rejects. */
  private enqueue(task: () => Promise<void>): Promise<void> {
    const logError = (error: unknown): void =>
      this.log.error(`cannot watch the addresses: ${errorMessage(error)}`);
    return this.tasks.run(() => task().catch(logError));
  }

  private get managed(): [string, HeldAddress][] {
    return [...this.held].filter(([resource]) => !this.unmanaged.has(resource));
  }

  private async recheckHeld(): Promise<void> {
    const links = this.kernel.links();
    for (const [resource, held] of this.managed) {
      const link = links.find(({ index }) => index === held.link.index);
      const moved = link && String(link.mac) !== String(held.link.mac);
      if (!link?.up) this.fail(resource, held, `${held.link.name} is ${link ? 'down' : 'gone'}`);
      else held.link = link;
      if (moved && held.failure === undefined) this.announceAddress(held);
    }
    const deleted = this.missing();
    if (deleted.size === 0) return;
    const kept = await this.leases.renew();
    const stillMissing = this.missing();
    for (const [resource, held] of deleted) {
      const where = `${held.wanted.address} on ${held.link.name}`;
      if (this.held.get(resource) !== held) continue;
      if (!kept.includes(resource)) {
        this.fail(resource, held, `${where} expired while this node stood still`);
      } else if (stillMissing.has(resource)) {
        this.fail(resource, held, `${where} was deleted, and cannot be put back`);
      } else {
        this.log.warn(`something deleted ${where}; it has been put back`);
        this.announceAddress(held);
      }
    }
  }

  private missing(): Map<string, HeldAddress> {
    const keyOf = ({ address, linkIndex }: NewAddress): string => `${address}%${linkIndex}`;
    const present = new Set(this.kernel.addresses().map(keyOf));
    return new Map(
      this.managed.filter(([, held]) => held.failure === undefined && !present.has(keyOf(held.address))),
    );
  }

  private fail(resource: string, held: HeldAddress, reason: string): void {
    if (held.failure !== undefined) return;
    held.failure = reason;
    this.announcer.end(held.wanted.address);
    this.waiting.set(resource, held.wanted);
    this.onEvent({ resource, kind: 'failed', reason });
  }

  /**
   * Reports that a failed address can be started again. This waits for the stop, because clearing the failure
   * earlier would skip its recovery.
   */
  private recheckWaiting(resource: string, wanted: FloatingAddress): void {
    if (this.held.has(resource)) return;
    let link: NetworkLink;
    try {
      ({ link } = this.locate(wanted));
    } catch {
      return;
    }
    this.waiting.delete(resource);
    this.onEvent({ resource, kind: 'usable', reason: `${link.name} is up` });
  }
}

/** The parameters, or what is wrong with them. */
function readCall({ resource, parameters, meta }: AgentCall): FloatingAddress | string {
  try {
    const wanted = readFloatingAddress(parameters);
    if (!parseBoolean(parameters.unique_clone_address ?? '')) return wanted;
    const instance = Number(meta.clone ?? /:(\d+)$/.exec(resource)?.[1] ?? 0);
    return { ...wanted, address: offsetAddress(wanted.address, instance) };
  } catch (error) {
    return errorMessage(error);
  }
}
