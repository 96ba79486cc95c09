import { isDeepStrictEqual } from 'node:util';
import { linkIndexOf, type DatagramSocket, type OnDatagram } from '../../linux/datagram.js';
import { encodeSocketAddress } from '../../linux/socket.js';
import { openUdpReceiver, openUdpSender } from '../../linux/udp.js';
import { familyOf, type Family } from '../../model/address.js';
import { errorCode, errorMessage } from '../../util/text.js';
import type { Medium } from '../public/ha-files.js';
import { LONGEST_FRAME_BYTES } from '../wire/frame.js';
import { HostName } from './host-name.js';
import type { ThrottledWarnings } from './throttled-warnings.js';

const LIMITED_BROADCAST = '255.255.255.255';

export type UdpMedium = Exclude<Medium, { kind: 'serial' }>;

/** Each has a socket of its own: packets that wait for a dead node's ARP reply would fill a shared one. */
interface Destination {
  readonly medium: UdpMedium;
  readonly host: HostName;
  open?: { readonly socket: DatagramSocket; to: Buffer };
  /** The node that was last heard from this address. */
  node?: string;
  /** No line of ha.cf names it. */
  isAnswered?: boolean;
}

/** All the ucast, bcast, mcast and mcast6 lines of one interface. */
export class UdpLink {
  private destinations: Destination[];
  private readonly receivers = new Map<string, DatagramSocket>();
  private index = 0;

  constructor(
    readonly name: string,
    private readonly media: readonly UdpMedium[],
    private readonly warnings: ThrottledWarnings,
    private readonly onDatagram: OnDatagram,
  ) {
    this.destinations = media.map((medium) => ({ medium, host: new HostName(hostOf(medium), warnings) }));
  }

  /** A line that has gone is still sent to, until `dropAnswered` finds that its node does not need that. */
  setMedia(media: readonly UdpMedium[]): void {
    const isFor = (destination: Destination, medium: UdpMedium): boolean =>
      isDeepStrictEqual(destination.medium, medium);
    for (const destination of this.destinations)
      destination.isAnswered = !media.some((medium) => isFor(destination, medium));
    for (const medium of media) {
      if (this.destinations.some((destination) => isFor(destination, medium))) continue;
      this.destinations.push({ medium, host: new HostName(hostOf(medium), this.warnings) });
    }
  }

  /**
   * Sends to a node at the address that it is heard from, unless a line reaches it already. A node that still
   * counts would otherwise be cut off as soon as its ucast line is deleted.
   */
  answer(node: string, address: string): void {
    const [first] = this.media;
    if (!first || this.destinations.some((each) => reaches(each, node))) return;
    const medium = { kind: 'ucast', device: this.name, host: address, port: first.port } as const;
    const destination = { medium, host: new HostName(address, this.warnings), node, isAnswered: true };
    this.destinations.push(destination);
    try {
      this.openSender(destination);
    } catch {
      // The next refresh tries again, and reports the cause.
    }
  }

  /** Keeps only those without which a peer would stop hearing this node, and would take its resources. */
  dropAnswered(isPeer: (node: string) => boolean): void {
    const hasLine = (node: string): boolean =>
      this.destinations.some((each) => !each.isAnswered && reaches(each, node));
    const dropped = this.destinations.filter(
      ({ isAnswered, node }) => isAnswered && (node === undefined || !isPeer(node) || hasLine(node)),
    );
    for (const { open } of dropped) open?.socket.close();
    this.destinations = this.destinations.filter((destination) => !dropped.includes(destination));
  }

  nodesByHost(): [host: string, node: string][] {
    return this.destinations.flatMap(({ host, node }) => (node === undefined ? [] : [[host.name, node]]));
  }

  /** The nodes that are sent to although no line names them. */
  answered(): { host: string; node: string }[] {
    return this.destinations.flatMap(({ host, node, isAnswered }) =>
      isAnswered && node !== undefined ? { host: host.name, node } : [],
    );
  }

  /** The host names whose look-up has failed, so that nothing is sent to them. */
  unresolvedHosts(): string[] {
    return this.destinations.flatMap(({ host }) => (host.lookupFailed ? host.name : []));
  }

  async resolve(): Promise<void> {
    await Promise.all(this.destinations.map(({ host }) => host.resolve()));
  }

  /** Opens what is not open, and follows an interface that has been made anew or renumbered. Throws if it cannot. */
  refresh(): void {
    const index = linkIndexOf(this.name);
    if (index !== this.index) this.close();
    this.index = index;
    if (index === 0) throw new Error('there is no such interface');
    for (const destination of this.destinations) {
      this.listen(familyOf(destination.host.address ?? ''), destination.medium.port);
      this.openSender(destination);
    }
  }

  /** With `only`, the unicast addresses of other nodes are skipped. */
  send(frame: Buffer, only?: string): void {
    for (const { open, node, host } of this.destinations) {
      if (only !== undefined && node !== undefined && node !== only) continue;
      try {
        open?.socket.send(frame, open.to);
      } catch (error) {
        // Those two mean a dead neighbour or a dead cable, which the link's status shows.
        if (errorCode(error) === 'EAGAIN' || errorCode(error) === 'ENOBUFS') continue;
        this.warnings.warn(`link ${this.name}, to ${host.name}: ${errorMessage(error)}`);
      }
    }
  }

  heard(node: string, address: string): void {
    for (const destination of this.destinations)
      if (destination.host.address === address) destination.node = node;
  }

  drain(): void {
    for (const socket of this.receivers.values()) socket.drain();
  }

  close(): void {
    for (const socket of this.receivers.values()) socket.close();
    this.receivers.clear();
    for (const destination of this.destinations) {
      destination.open?.socket.close();
      destination.open = undefined;
    }
  }

  private openSender(destination: Destination): void {
    const { medium, host } = destination;
    if (host.address === undefined) return;
    const hops = 'hops' in medium ? medium.hops : 1;
    const socket = destination.open?.socket ?? openUdpSender(this.name, familyOf(host.address), hops);
    const address = (medium.kind === 'bcast' && socket.broadcastAddressOf(this.name)) || host.address;
    destination.open = { socket, to: encodeSocketAddress({ address, port: medium.port }, this.index) };
  }

  private listen(family: Family, port: number): void {
    const key = `${family}/${port}`;
    if (this.receivers.has(key)) return;
    const groups = this.media.flatMap((medium) =>
      'group' in medium && medium.port === port && familyOf(medium.group) === family ? medium.group : [],
    );
    const socket = openUdpReceiver(this.name, family, port, [...new Set(groups)]);
    socket.listen(LONGEST_FRAME_BYTES, this.onDatagram);
    this.receivers.set(key, socket);
  }
}

function reaches({ node, medium }: Destination, name: string): boolean {
  return node === name || medium.kind !== 'ucast';
}

function hostOf(medium: UdpMedium): string {
  if (medium.kind === 'bcast') return LIMITED_BROADCAST;
  return medium.kind === 'ucast' ? medium.host : medium.group;
}
