/** The plain fields of one of the real Heartbeat's messages. */
export type TextFields = Readonly<Record<string, string>>;

interface Envelope {
  readonly from: string;
  /** Undefined for all. */
  readonly to: string | undefined;
  readonly generation: number;
}

/** What the sender of a heartbeat knows of one other node. */
export interface Greeting {
  readonly node: string;
  /** The sender's half of their session. It picks a new one whenever it gives that node up. */
  readonly token: number;
  /** That node's half, or 0 if the sender does not hear it. */
  readonly echo: number;
  /** The newest packet that the sender has had from it. */
  readonly generation: number;
  readonly sequence: number;
}

/** What Ballast adds to a heartbeat. The real Heartbeat ignores it. */
export interface Extension {
  readonly greetings: readonly Greeting[];
  readonly connectivity: number | undefined;
  readonly note: string;
}

export interface StatusPacket extends Envelope {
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
export interface NoticePacket extends Envelope {
  readonly kind: 'notice';
  readonly sequence: number;
  readonly type: string;
  readonly fields: TextFields;
}

/** Heartbeat's answers about numbered packets: got all up to `last`, resend these, and these are gone. */
export interface RepairPacket extends Envelope {
  readonly kind: 'ack' | 'resend' | 'gone';
  readonly first: number;
  readonly last: number;
}

/** A piece of a message. The last piece names the topic. */
export interface Piece {
  readonly index: number;
  readonly text: string;
  readonly topic: string | undefined;
}

export interface SessionPacket extends Envelope {
  readonly kind: 'session';
  readonly token: number;
  readonly echo: number;
  /** The index of the first piece that the sender still lacks. */
  readonly expected: number;
  readonly piece: Piece | undefined;
}

export type NumberedPacket = StatusPacket | NoticePacket;
export type Packet = NumberedPacket | RepairPacket | SessionPacket;

export const GOODBYE = 'shutdone';
export const LONGEST_NOTE = 512;

export function isTopic(text: string): boolean {
  return /^[\w.:/-]{1,64}$/.test(text);
}
