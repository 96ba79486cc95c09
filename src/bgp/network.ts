import type { Duplex } from 'node:stream';
import type { Endpoint } from '../model/address.js';
import type { Clock } from '../util/clock.js';
import type { Log, Subscription } from '../util/log.js';
import type { BfdRecipient } from './bfd/demultiplex.js';
import type { InterfaceAddress } from './next-hop.js';
import type { SessionSettings } from './peer-plan.js';

/** A TCP connection with a peer. */
export interface PeerSocket {
  readonly stream: Duplex;
  readonly localAddress: string;
  /** What has been written, and that the peer's TCP has yet to acknowledge. */
  unacknowledgedBytes(): number;
  /** Ends the connection at once, and drops what is unsent. */
  reset(): void;
  /** Has `message` sent if the daemon dies before the subscription is stopped. */
  sendOnCrash(message: Buffer, onError: (error: unknown) => void): Subscription;
}

/** A connection that somebody has opened to us. */
export interface IncomingConnection {
  readonly address: string;
  /** The interface, if the address is link-local. */
  readonly link: string | undefined;
  accept(peer: SessionSettings): PeerSocket;
  refuse(): void;
}

export interface BfdEnds {
  readonly local: string;
  readonly peer: string;
  readonly link: string | undefined;
  readonly multihop: boolean;
}

export interface BfdChannel {
  /** Sends at once, or loses the packet. */
  send(packet: Buffer): void;
  /** Its interface is gone. Another of the same name needs a new channel. */
  isStale(): boolean;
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
  openBfd(ends: BfdEnds, recipient: BfdRecipient): BfdChannel;
}

export interface SpeakerParts {
  readonly clock: Clock;
  readonly network: Network;
  readonly log: Log;
  readonly random: () => number;
  /** This machine's addresses, as they are now. */
  addresses(): readonly InterfaceAddress[];
  /** The speaker's `status` may have changed. */
  onStatusChange(): void;
}
