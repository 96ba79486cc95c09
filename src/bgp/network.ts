import type { Duplex } from 'node:stream';
import type { Endpoint } from '../model/address.js';
import type { Clock } from '../util/clock.js';
import type { Log, Subscription } from '../util/log.js';
import type { SessionSettings } from './peer-plan.js';

/** A TCP connection with a peer. */
export interface PeerSocket {
  readonly stream: Duplex;
  readonly localAddress: string;
}

/** A connection that somebody has opened to us. */
export interface IncomingConnection {
  readonly address: string;
  accept(peer: SessionSettings): PeerSocket;
  refuse(): void;
}

export interface BfdEnds {
  readonly local: string;
  readonly peer: string;
  readonly multihop: boolean;
}

export interface BfdChannel {
  /** Sends at once, or loses the packet. */
  send(packet: Buffer): void;
  close(): void;
}

/** What the speaker asks of the machine. */
export interface Network {
  dial(peer: SessionSettings, signal: AbortSignal): Promise<PeerSocket>;
  /** `passwords` holds the TCP MD5 password of each peer address. Throws if the port cannot be had. */
  listen(
    local: Endpoint,
    passwords: ReadonlyMap<string, string>,
    onIncoming: (incoming: IncomingConnection) => void,
    onError: (error: Error) => void,
  ): Subscription;
  /** Throws if the sockets cannot be had. */
  openBfd(ends: BfdEnds, onPacket: (packet: Buffer) => void): BfdChannel;
  /** An address of the other family on the interface that has `address`, fit to be a next hop. */
  otherFamilyAddress(address: string): string | undefined;
}

export interface SpeakerParts {
  readonly clock: Clock;
  readonly network: Network;
  readonly log: Log;
  readonly random: () => number;
  /** The speaker's `status` may have changed. */
  onStatusChange(): void;
}
