import { RawIpReceiver, RawIpSender, type IpPacket } from '../../linux/raw-ip.js';
import type { Family } from '../../model/address.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { Subscription } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import { AdvertCodec, VRRP_PROTOCOL } from '../advert.js';
import type { VrrpInstance } from '../public/config.js';
import type { LinkTable } from './link-table.js';

const EXPECTED = { bufferBytes: 4 * 1024 * 1024, mostAtOnce: 256, mostBeforeTimeout: 4096 };
const UNEXPECTED = { bufferBytes: 256 * 1024, mostAtOnce: 256, restMs: 100 };

export interface AdvertListener {
  receive(link: string | undefined, family: Family, packet: IpPacket): void;
  /** Called after each batch of packets. */
  afterBatch(): void;
}

/**
 * Receives on one link. The kernel sorts the packets: those that start as our instances' adverts do have a socket of
 * their own, so that a flood of others cannot crowd them out. The others are read at a limited rate, to be counted.
 */
class LinkReceiver {
  private readonly expected: RawIpReceiver;
  private readonly unexpected: RawIpReceiver;
  private readonly watch: Subscription;
  private unexpectedWatch: Subscription | undefined;
  private rest: Timer | undefined;

  constructor(
    private readonly link: string | undefined,
    private readonly family: Family,
    groups: readonly string[],
    private readonly clock: Clock,
    private readonly listener: AdvertListener,
  ) {
    const open = (bufferBytes: number): RawIpReceiver =>
      new RawIpReceiver({ family, protocol: VRRP_PROTOCOL, link, groups, bufferBytes });
    this.expected = open(EXPECTED.bufferBytes);
    try {
      this.unexpected = open(UNEXPECTED.bufferBytes);
    } catch (error) {
      this.expected.close();
      throw error;
    }
    this.watch = this.expected.watch(() => this.read(this.expected, EXPECTED.mostAtOnce));
    this.watchUnexpected();
  }

  expect(prefixes: readonly number[]): void {
    this.expected.filter('only', prefixes);
    this.unexpected.filter('but', prefixes);
  }

  drain(): void {
    this.read(this.expected, EXPECTED.mostBeforeTimeout);
  }

  close(): void {
    this.rest?.cancel();
    this.watch.stop();
    this.unexpectedWatch?.stop();
    this.expected.close();
    this.unexpected.close();
  }

  private watchUnexpected(): void {
    this.unexpectedWatch = this.unexpected.watch(() => {
      this.unexpectedWatch?.stop();
      this.rest = this.clock.after(UNEXPECTED.restMs, () => this.watchUnexpected());
      this.read(this.unexpected, UNEXPECTED.mostAtOnce);
    });
  }

  private read(socket: RawIpReceiver, most: number): void {
    for (let count = 0, packet; count < most && (packet = socket.read()); count++)
      this.listener.receive(this.link, this.family, packet);
    this.listener.afterBatch();
  }
}

interface Opened<Socket> {
  /** What it was opened for. When that changes, it is opened anew. */
  readonly purpose: string;
  readonly socket: Socket;
}

/** The sockets of all instances. */
export class AdvertSockets {
  private readonly receivers = new Map<string, Opened<LinkReceiver>>();
  private readonly senders = new Map<string, Opened<RawIpSender>>();
  private readonly failures = new Map<string, string>();
  private readonly sendFailures = new Map<string, string>();
  private prepared = new WeakMap<readonly IpPacket[], readonly (() => void)[]>();

  constructor(
    private readonly clock: Clock,
    private readonly listener: AdvertListener,
  ) {}

  /** Opens what these instances need, on the links as they are now. With `closesOthers`, it also closes the rest. */
  update(instances: readonly VrrpInstance[], table: LinkTable, closesOthers: boolean): void {
    const indexOf = (link: string | undefined): number | undefined =>
      link === undefined ? 0 : table.link(link)?.index;
    this.failures.clear();
    this.prepared = new WeakMap();
    const receiving = groupBy(instances, ({ link, family }) => keyOf(link, family));
    for (const [key, sharing] of receiving) {
      const [{ link, family }] = sharing;
      const groups = [
        ...new Set(sharing.flatMap(({ delivery }) => (delivery.kind === 'multicast' ? delivery.group : []))),
      ];
      this.open(this.receivers, key, indexOf(link), groups.join(), () => {
        return new LinkReceiver(link, family, groups, this.clock, this.listener);
      })?.expect([...new Set(sharing.map((instance) => new AdvertCodec(instance).prefix))]);
    }
    const sending = groupBy(instances, (instance) => keyOf(sendingLinkOf(instance), instance.family));
    for (const [key, [instance]] of sending) {
      const link = sendingLinkOf(instance);
      this.open(
        this.senders,
        key,
        indexOf(link),
        '',
        () => new RawIpSender(instance.family, VRRP_PROTOCOL, link),
      );
    }
    if (!closesOthers) return;
    closeOthers(this.receivers, receiving);
    closeOthers(this.senders, sending);
  }

  /** Why an instance has no sockets, although its link exists. */
  failureOf(instance: VrrpInstance): string | undefined {
    const { link, family } = instance;
    return (
      this.failures.get(keyOf(link, family)) ?? this.failures.get(keyOf(sendingLinkOf(instance), family))
    );
  }

  /** Why the last advert of the instance was not sent. */
  sendFailureOf({ name }: VrrpInstance): string | undefined {
    return this.sendFailures.get(name);
  }

  send(instance: VrrpInstance, packets: readonly IpPacket[]): void {
    let sends = this.prepared.get(packets);
    if (!sends) {
      const sender = this.senders.get(keyOf(sendingLinkOf(instance), instance.family))?.socket;
      sends = sender ? packets.map((packet) => sender.prepare(packet)) : [];
      this.prepared.set(packets, sends);
    }
    this.sendFailures.delete(instance.name);
    sends.forEach((send, index) => {
      try {
        send();
      } catch (error) {
        const cause = errorMessage(error).replace(/^send: /, '');
        this.sendFailures.set(
          instance.name,
          `cannot send adverts to ${packets[index]?.destination}: ${cause}`,
        );
      }
    });
  }

  /** Reads what is waiting for these instances. */
  drain(instances: readonly VrrpInstance[]): void {
    for (const key of new Set(instances.map(({ link, family }) => keyOf(link, family))))
      this.receivers.get(key)?.socket.drain();
  }

  close(): void {
    closeOthers(this.receivers, new Map());
    closeOthers(this.senders, new Map());
  }

  private open<Socket extends { close(): void }>(
    sockets: Map<string, Opened<Socket>>,
    key: string,
    linkIndex: number | undefined,
    detail: string,
    create: () => Socket,
  ): Socket | undefined {
    const purpose = `${linkIndex} ${detail}`;
    const known = sockets.get(key);
    if (known?.purpose === purpose) return known.socket;
    known?.socket.close();
    sockets.delete(key);
    if (linkIndex === undefined) return undefined;
    try {
      sockets.set(key, { purpose, socket: create() });
    } catch (error) {
      this.failures.set(key, `cannot open its socket: ${errorMessage(error)}`);
    }
    return sockets.get(key)?.socket;
  }
}

function keyOf(link: string | undefined, family: Family): string {
  return `${family} ${link ?? ''}`;
}

/** Switches learn where a virtual MAC is from the adverts that are sent from it. */
function sendingLinkOf({ link, virtualMac }: VrrpInstance): string | undefined {
  return virtualMac && !virtualMac.sendsFromParent ? virtualMac.link : link;
}

function groupBy<Item>(items: readonly Item[], key: (item: Item) => string): Map<string, [Item, ...Item[]]> {
  const groups = new Map<string, [Item, ...Item[]]>();
  for (const item of items) if (!groups.get(key(item))?.push(item)) groups.set(key(item), [item]);
  return groups;
}

function closeOthers(
  sockets: Map<string, Opened<{ close(): void }>>,
  kept: ReadonlyMap<string, unknown>,
): void {
  for (const [key, { socket }] of sockets) {
    if (kept.has(key)) continue;
    socket.close();
    sockets.delete(key);
  }
}
