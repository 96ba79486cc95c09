/** The plain fields of one of the real Heartbeat's messages. */
export type TextFields = Readonly<Record<string, string>>;

interface PacketHeader {
  readonly from: string;
  /** Undefined for all. */
  readonly to: string | undefined;
  readonly generation: number;
}

/** The sender's side of the handshake with one other node. Every heartbeat carries one for each peer. */
export interface PeerHandshake {
  readonly node: string;
  /** A random number that identifies the session. The sender picks a new one whenever it loses that node. */
  readonly token: number;
  /** That node's token, or 0 if the sender does not hear it. */
  readonly echo: number;
  /** The newest packet that the sender has had from it. */
  readonly generation: number;
  readonly sequence: number;
}

/** What Ballast adds to a heartbeat. The real Heartbeat ignores it. */
export interface Extension {
  readonly handshakes: readonly PeerHandshake[];
  readonly connectivity: number | undefined;
  readonly note: string;
  /** The number of the key that the sender signs and encrypts with. A Ballast that cannot decrypt names none. */
  readonly sendsWith?: number;
}

export interface StatusPacket extends PacketHeader {
  readonly kind: 'status';
  readonly sequence: number;
  /** `init`, `up` or `active`. */
  readonly status: string;
  /** The deadtime to apply to the sender. */
  readonly deadtimeMs: number | undefined;
  /** Whether the sender acknowledges what it gets. */
  readonly acknowledges: boolean;
  readonly extension: Extension | undefined;
}

/** Any other numbered message of Heartbeat's, such as `shutdone` or `ask_resources`. */
export interface NoticePacket extends PacketHeader {
  readonly kind: 'notice';
  readonly sequence: number;
  readonly type: string;
  readonly fields: TextFields;
}

/**
 * Heartbeat's retransmission protocol: `ack` confirms all up to `last`, `resend` asks for a range, and `gone`
 * refuses one.
 */
export interface RepairPacket extends PacketHeader {
  readonly kind: 'ack' | 'resend' | 'gone';
  readonly first: number;
  readonly last: number;
}

/** A fragment of a message. The last fragment names the topic. */
export interface Fragment {
  readonly index: number;
  readonly text: string;
  readonly topic: string | undefined;
}

export interface SessionPacket extends PacketHeader {
  readonly kind: 'session';
  readonly token: number;
  readonly echo: number;
  /** The index of the first fragment that the sender still lacks. */
  readonly expected: number;
  readonly fragment: Fragment | undefined;
  /** In a packet to send: the receiver can decrypt. */
  readonly mayEncrypt?: boolean;
  /** The fragment's topic and text, which are then empty. */
  readonly ciphertext?: Buffer;
}

export type NumberedPacket = StatusPacket | NoticePacket;
export type Packet = NumberedPacket | RepairPacket | SessionPacket;

export const LEAVE_NOTICE = 'shutdone';
export const LONGEST_NOTE = 512;

export function isTopic(text: string): boolean {
  return /^[\w.:/-]{1,64}$/.test(text);
}
