import type { Clock } from '../../util/clock.js';
import { errorCode, errorMessage } from '../../util/text.js';
import type { Packet } from '../packet.js';
import { linkNames, type AuthKeys, type HaConfig } from '../public/ha-files.js';
import { FragmentCipher } from '../wire/encryption.js';
import { fieldsToPacket, packetToFields } from '../wire/fields.js';
import { claimOf, decodeFrame, encodeFrame, type Field } from '../wire/frame.js';
import { KeyMismatches, type KeyMismatch } from './key-mismatches.js';
import { SerialLink } from './serial-link.js';
import type { ThrottledWarnings } from './throttled-warnings.js';
import { UdpLink, type UdpMedium } from './udp-link.js';

/** On a serial line, a fragment of a message may wait behind one heartbeat, but not behind another fragment. */
const HEARTBEAT_BYTES = 400;
const HINTS: Readonly<Record<string, string>> = {
  EADDRINUSE: '; is Heartbeat or another Ballast running?',
  EACCES: '; this needs root',
};
const DROP_CAUSES = {
  malformed: 'is malformed',
  forged: 'fails authentication; is authkeys the same on all nodes?',
};

export interface LinksHost {
  readonly node: string;
  readonly uuid: Uint8Array | undefined;
  readonly clock: Clock;
  readonly warnings: ThrottledWarnings;
  receive(packet: Packet, link: string): void;
  /** The names of the links on which a node is heard. */
  linksTo(node: string): readonly string[];
  isPeer(node: string): boolean;
  /** Whether a node is a peer although ha.cf does not list it. */
  isUnlisted(node: string): boolean;
}

/** Carries packets over all media at once, and lets only authentic ones in. */
export class Links {
  readonly counters = { sent: 0, received: 0, malformed: 0, forged: 0 };
  private readonly networks: UdpLink[] = [];
  private readonly serials: SerialLink[] = [];
  private readonly mismatches = new KeyMismatches();
  private cipher: FragmentCipher;
  private unusable: readonly string[] = [];

  constructor(
    private config: HaConfig,
    private keys: AuthKeys,
    private readonly host: LinksHost,
  ) {
    this.cipher = new FragmentCipher(keys);
    for (const name of linkNames(config)) {
      const media = config.media.filter(({ device }) => device === name);
      if (media[0]?.kind === 'serial') this.addSerial(name, media[0].baud);
      else this.addNetwork(name, media as UdpMedium[]);
    }
  }

  get nodesByHost(): Record<string, string> {
    return Object.fromEntries(this.networks.flatMap((link) => link.nodesByHost()));
  }

  /** What keeps a link, or one of its ucast lines, from being used. */
  get faults(): string[] {
    const unresolved = this.networks.flatMap((link) =>
      link
        .unresolvedHosts()
        .map((host) => `cannot use link ${link.name} to ${host}: its address cannot be found`),
    );
    const withoutLine = this.networks.flatMap((link) =>
      link
        .answered()
        .filter(({ node }) => this.config.nodes.includes(node))
        .map(
          ({ host, node }) =>
            `no ucast line of ha.cf reaches ${node} on ${link.name}, and a restart would cut that link; ` +
            `put "ucast ${link.name} ${host}" back, and reload`,
        ),
    );
    return [...this.unusable, ...unresolved, ...withoutLine];
  }

  keyMismatches(): KeyMismatch[] {
    return this.mismatches.current(this.config, this.host.clock.now());
  }

  setKeys(keys: AuthKeys): void {
    this.keys = keys;
    this.cipher = new FragmentCipher(keys);
  }

  /** The links stay the same, but their ucast lines may have changed. */
  reconfigure(config: HaConfig): void {
    this.config = config;
    for (const link of this.networks)
      link.setMedia(config.media.filter(({ device }) => device === link.name) as UdpMedium[]);
    this.maintain();
  }

  async resolve(): Promise<void> {
    await Promise.all(this.networks.map((link) => link.resolve()));
  }

  /**
   * Throws if no link works, or another daemon has a port: the node would hear no peer, and start resources
   * that already run.
   */
  open(): void {
    const failures = this.refresh();
    const fatal = failures.length === linkNames(this.config).length || failures.some(({ inUse }) => inUse);
    if (fatal) throw new Error(failures.map(({ message }) => message).join('; '));
  }

  /** Call now and then, so that links that come later or come back are used. */
  maintain(): void {
    void this.resolve();
    for (const link of this.networks) link.dropAnswered((node) => this.host.isPeer(node));
    this.unusable = this.refresh().map(({ message }) => message);
    for (const message of this.unusable) this.host.warnings.warn(message);
  }

  send(packet: Packet): void {
    const { uuid, clock } = this.host;
    const hops = Math.max(this.config.nodes.length, 2) + this.config.hopfudge;
    const sender = {
      uuid,
      hops,
      unixSeconds: Math.floor(clock.wallTime() / 1000),
      sendsWith: this.keys.sendWith,
    };
    const fields = packetToFields(
      packet.kind === 'session' && packet.mayEncrypt ? this.cipher.encrypt(packet) : packet,
      sender,
    );
    const only = packet.kind === 'session' ? packet.to : undefined;
    this.counters.sent++;
    if (this.networks.length > 0) {
      // Every release of Heartbeat reads text frames. Only Ballast reads fragments, and as text they would not fit.
      const asText = only === undefined && this.config.messageFormat === 'classic';
      const frame = encodeFrame(fields, asText ? 'text' : 'netstring', this.keys);
      for (const link of this.networks) link.send(frame, only);
    }
    if (this.serials.length === 0) return;
    const working = only === undefined ? [] : this.host.linksTo(only);
    if (!this.networks.some(({ name }) => working.includes(name)))
      this.sendSerially(fields, packet, this.serials);
  }

  drain(): void {
    for (const link of this.networks) link.drain();
    for (const link of this.serials) link.drain();
  }

  close(): void {
    for (const link of [...this.networks, ...this.serials]) link.close();
  }

  private refresh(): { message: string; inUse: boolean }[] {
    return [...this.networks, ...this.serials].flatMap((link) => {
      try {
        link.refresh();
        return [];
      } catch (error) {
        const code = errorCode(error) ?? '';
        const message = `cannot use link ${link.name}: ${errorMessage(error)}${HINTS[code] ?? ''}`;
        return { message, inUse: code === 'EADDRINUSE' };
      }
    });
  }

  private addNetwork(name: string, media: readonly UdpMedium[]): void {
    const link: UdpLink = new UdpLink(name, media, this.host.warnings, (bytes, sender) => {
      const packet = this.admit(bytes, () => `${sender()} on ${name}`)?.packet;
      if (packet?.kind === 'status') link.heard(packet.from, sender());
      if (packet?.kind === 'status' && this.host.isUnlisted(packet.from)) link.answer(packet.from, sender());
      if (packet) this.host.receive(packet, name);
    });
    this.networks.push(link);
  }

  private addSerial(name: string, baud: number): void {
    const link: SerialLink = new SerialLink(name, baud, (bytes) => {
      const admitted = this.admit(bytes, () => name);
      if (!admitted) return;
      this.passOn(admitted.fields, admitted.packet, link);
      this.host.receive(admitted.packet, name);
    });
    this.serials.push(link);
  }

  private admit(bytes: Buffer, origin: () => string): { fields: Field[]; packet: Packet } | undefined {
    const fields = decodeFrame(bytes, this.keys);
    const packet = typeof fields === 'string' ? fields : this.read(fields);
    const claim = fields === 'forged' && claimOf(bytes);
    if (claim) this.mismatches.recordForged(claim, origin(), this.host.clock.now());
    if (typeof packet === 'string') {
      this.counters[packet]++;
      if (this.config.logBadPackets) {
        this.host.warnings.warn(`dropped a packet from ${origin()} that ${DROP_CAUSES[packet]}`, packet);
      }
      return undefined;
    }
    if (packet) this.mismatches.recordAuthentic(packet.from);
    if (packet?.from !== this.host.node) this.counters.received++;
    return packet && { fields: fields as Field[], packet };
  }

  /** A fragment for another node stays encrypted. */
  private read(fields: readonly Field[]): Packet | 'malformed' | 'forged' | undefined {
    const packet = fieldsToPacket(fields);
    if (typeof packet !== 'object' || packet.kind !== 'session' || packet.to !== this.host.node)
      return packet;
    return this.cipher.decrypt(packet);
  }

  /** Serial lines join more than two nodes as a ring. */
  private passOn(fields: readonly Field[], packet: Packet, from: SerialLink): void {
    const hops = Number(fields.find(({ name }) => name === 'ttl')?.value) - 1;
    const onward = this.serials.filter((link) => link !== from);
    if (
      !(hops > 0) ||
      onward.length === 0 ||
      [packet.from, packet.kind === 'session' && packet.to].includes(this.host.node)
    )
      return;
    const changed = fields.map((field) => (field.name === 'ttl' ? { ...field, value: String(hops) } : field));
    this.sendSerially(changed, packet, onward);
  }

  private sendSerially(fields: readonly Field[], packet: Packet, links: readonly SerialLink[]): void {
    const frame = encodeFrame(fields, 'text', this.keys);
    const spareMs = (this.config.deadtimeMs - this.config.keepaliveMs) / 2;
    const now = this.host.clock.now();
    for (const link of links) {
      if (packet.kind !== 'session' || !packet.fragment) link.send(frame, now, spareMs);
      else if (link.timeFor(frame.length) < spareMs) link.send(frame, now, link.timeFor(HEARTBEAT_BYTES));
      else this.host.warnings.warn(`link ${link.name} is too slow for long messages; raise baud or deadtime`);
    }
  }
}
