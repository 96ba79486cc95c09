// The control packet of RFC 5880 section 4.1, without authentication.

const STATES = ['admin-down', 'down', 'init', 'up'] as const;
export type BfdState = (typeof STATES)[number];

export const DIAGNOSTIC = { none: 0, timedOut: 1, neighborDown: 3, adminDown: 7 } as const;

const VERSION = 1;
const PACKET_BYTES = 24;
const FLAG = {
  poll: 0x20,
  final: 0x10,
  independent: 0x08,
  authenticated: 0x04,
  demand: 0x02,
  multipoint: 0x01,
};

export interface BfdPacket {
  readonly state: BfdState;
  readonly diagnostic: number;
  readonly poll: boolean;
  readonly final: boolean;
  /** The C bit, "control plane independent": the session's failure is no graceful restart (RFC 5882). */
  readonly independent: boolean;
  readonly demand: boolean;
  readonly multiplier: number;
  readonly myDiscriminator: number;
  readonly yourDiscriminator: number;
  readonly desiredTxMicros: number;
  readonly requiredRxMicros: number;
}

/** From RFC 5881 and 5883. */
export function bfdPort(multihop: boolean): number {
  return multihop ? 4784 : 3784;
}

export function encodeBfd(packet: BfdPacket): Buffer {
  const flags =
    (packet.poll ? FLAG.poll : 0) |
    (packet.final ? FLAG.final : 0) |
    (packet.independent ? FLAG.independent : 0) |
    (packet.demand ? FLAG.demand : 0);
  // The last field stays 0: we take no echo packets.
  const bytes = Buffer.alloc(PACKET_BYTES);
  bytes.writeUInt8((VERSION << 5) | packet.diagnostic, 0);
  bytes.writeUInt8((STATES.indexOf(packet.state) << 6) | flags, 1);
  bytes.writeUInt8(packet.multiplier, 2);
  bytes.writeUInt8(PACKET_BYTES, 3);
  bytes.writeUInt32BE(packet.myDiscriminator, 4);
  bytes.writeUInt32BE(packet.yourDiscriminator, 8);
  bytes.writeUInt32BE(packet.desiredTxMicros, 12);
  bytes.writeUInt32BE(packet.requiredRxMicros, 16);
  return bytes;
}

/** Undefined for a packet that section 6.8.6 says to discard. */
export function decodeBfd(bytes: Buffer): BfdPacket | undefined {
  const [first = 0, flags = 0, multiplier = 0, length = 0] = bytes;
  if (first >> 5 !== VERSION || length < PACKET_BYTES || length > bytes.length) return undefined;
  if (multiplier === 0 || flags & (FLAG.multipoint | FLAG.authenticated)) return undefined;
  const state = STATES[flags >> 6] ?? 'down';
  const [myDiscriminator, yourDiscriminator] = [bytes.readUInt32BE(4), bytes.readUInt32BE(8)];
  if (myDiscriminator === 0) return undefined;
  if (yourDiscriminator === 0 && (state === 'init' || state === 'up')) return undefined;
  return {
    state,
    diagnostic: first & 0x1f,
    multiplier,
    myDiscriminator,
    yourDiscriminator,
    poll: (flags & FLAG.poll) !== 0,
    final: (flags & FLAG.final) !== 0,
    independent: (flags & FLAG.independent) !== 0,
    demand: (flags & FLAG.demand) !== 0,
    desiredTxMicros: bytes.readUInt32BE(12),
    requiredRxMicros: bytes.readUInt32BE(16),
  };
}
