// Packets as the fields of Heartbeat's messages. What Ballast adds has names that start with `bl`.
import {
  isTopic,
  LONGEST_NOTE,
  type Extension,
  type PeerHandshake,
  type Packet,
  type RepairPacket,
} from '../packet.js';
import { isNodeName, MOST_NODES } from '../public/ha-files.js';
import { BINARY, STRING, type Field } from './frame.js';

/** Raised only for a change that older nodes would misread. They then take the sender for a real Heartbeat. */
const EXTENSION_VERSION = '1';
const SESSION = 'NS_ballast';
const REPAIR = { ack: 'NS_ackmsg', resend: 'NS_rexmit', gone: 'NS_nak_rexmit' };
const HEADER_FIELDS = ['t', 'src', 'dest', 'seq', 'hg', 'ts', 'ld', 'ttl'];
const LONGEST_DEADTIME_MS = 2 * 86_400_000;

/** What a sender adds to every packet. */
export interface SenderFields {
  readonly uuid: Uint8Array | undefined;
  /** Heartbeat needs it to be there, and compares it with nothing. */
  readonly unixSeconds: number;
  /** How many serial lines the packet may cross. */
  readonly hops: number;
  /** The number of the key that the sender signs and encrypts with. */
  readonly sendsWith?: number;
}

const hex = (value: number): string => value.toString(16);
const plain = (values: Readonly<Record<string, string | undefined>>): Field[] =>
  Object.entries(values).flatMap(([name, value]) =>
    value === undefined ? [] : { name, value, type: STRING },
  );
const binary = (name: string, value: Uint8Array | string): Field => ({
  name,
  value: Buffer.from(value).toString('latin1'),
  type: BINARY,
});

export function packetToFields(
  packet: Packet,
  { uuid, unixSeconds, hops, sendsWith }: SenderFields,
): Field[] {
  const seq = 'sequence' in packet ? hex(packet.sequence) : undefined;
  return [
    ...bodyOf(packet, sendsWith),
    ...plain({ dest: packet.to, src: packet.from }),
    ...(uuid ? [binary('srcuuid', uuid)] : []),
    ...plain({ seq, hg: hex(packet.generation), ts: hex(Math.max(1, unixSeconds)), ttl: String(hops) }),
  ];
}

function bodyOf(packet: Packet, sendsWith: number | undefined): Field[] {
  switch (packet.kind) {
    case 'status': {
      const { status: st, deadtimeMs, acknowledges, extension } = packet;
      const dt = deadtimeMs === undefined ? undefined : hex(deadtimeMs);
      const own = plain({ t: 'status', st, dt, protocol: acknowledges ? '1' : undefined });
      return extension ? [...own, ...extensionToFields({ sendsWith, ...extension })] : own;
    }
    case 'notice':
      return plain({ t: packet.type, ...packet.fields });
    case 'ack':
      return plain({ t: REPAIR.ack, ackseq: hex(packet.last) });
    case 'resend':
      return plain({ t: REPAIR.resend, firstseq: String(packet.first), lastseq: String(packet.last) });
    case 'gone':
      return plain({ t: REPAIR.gone, firstseq: hex(packet.first) });
    case 'session': {
      const { token, echo, expected, fragment, ciphertext } = packet;
      const own = plain({ t: SESSION, blsession: [token, echo, expected].map(hex).join(':') });
      if (!fragment) return own;
      return [
        ...own,
        ...plain({ blindex: hex(fragment.index), bltopic: fragment.topic }),
        ciphertext ? binary('blcipher', ciphertext) : binary('bltext', fragment.text),
      ];
    }
  }
}

function extensionToFields({ handshakes, connectivity, note, sendsWith }: Extension): Field[] {
  const peers = handshakes.map(({ node, token, echo, generation, sequence }) =>
    [node, ...[token, echo, generation, sequence].map(hex)].join(':'),
  );
  const fields = plain({
    bl: EXTENSION_VERSION,
    blkey: sendsWith === undefined ? undefined : hex(sendsWith),
    blpeers: peers.join(' ') || undefined,
    blpings: connectivity === undefined ? undefined : hex(connectivity),
  });
  return note === '' ? fields : [...fields, binary('blnote', note)];
}

class Malformed extends Error {}

function must<Value>(value: Value | undefined | false): Value {
  if (value === undefined || value === false) throw new Malformed();
  return value;
}

const fromHex = (text = ''): number => must(/^[\da-f]{1,13}$/i.test(text) && parseInt(text, 16));
const fromDecimal = (text = ''): number => must(/^\d{1,15}$/.test(text) && Number(text));
const nodeName = (text = ''): string => must(isNodeName(text) && text.toLowerCase());
const fromUtf8 = (text = ''): string => Buffer.from(text, 'latin1').toString();

type Values = Readonly<Record<string, string | undefined>>;

/** Undefined for an unnumbered message of a kind that means nothing here. */
export function fieldsToPacket(fields: readonly Field[]): Packet | 'malformed' | undefined {
  try {
    return readPacket(Object.fromEntries(fields.map(({ name, value }) => [name, value])), fields);
  } catch (error) {
    if (error instanceof Malformed) return 'malformed';
    throw error;
  }
}

function readPacket(values: Values, fields: readonly Field[]): Packet | undefined {
  const type = must(values.t);
  const to = values.dest === undefined ? undefined : values.dest.toLowerCase();
  const header = { from: nodeName(values.src), to, generation: fromHex(values.hg) };
  if (type === SESSION) {
    const [token, echo, expected] = must(values.blsession).split(':');
    const { blindex, bltopic: topic, bltext, blcipher } = values;
    must(topic === undefined || isTopic(topic));
    const fragment =
      blindex === undefined ? undefined : { index: fromHex(blindex), text: fromUtf8(bltext), topic };
    return {
      kind: 'session',
      ...header,
      token: fromHex(token),
      echo: fromHex(echo),
      expected: fromHex(expected),
      fragment,
      ...(blcipher !== undefined && { ciphertext: Buffer.from(blcipher, 'latin1') }),
    };
  }
  if (type.startsWith('NS_')) {
    const repair = readRepair(type, values);
    return repair && { ...header, ...repair };
  }
  const sequence = fromHex(values.seq);
  if (type !== 'status') {
    const own = fields.filter((field) => field.type === STRING && !HEADER_FIELDS.includes(field.name));
    const texts = Object.fromEntries(own.map(({ name, value }) => [name, value]));
    return { kind: 'notice', ...header, sequence, type, fields: texts };
  }
  const deadtimeMs = values.dt === undefined ? undefined : fromHex(values.dt);
  must(deadtimeMs === undefined || (deadtimeMs > 0 && deadtimeMs <= LONGEST_DEADTIME_MS));
  const extension = values.bl === EXTENSION_VERSION ? readExtension(values) : undefined;
  const acknowledges = values.protocol !== undefined;
  return {
    kind: 'status',
    ...header,
    sequence,
    status: must(values.st),
    deadtimeMs,
    acknowledges,
    extension,
  };
}

function readRepair(type: string, values: Values): Pick<RepairPacket, 'kind' | 'first' | 'last'> | undefined {
  const { ackseq, firstseq, lastseq } = values;
  if (type === REPAIR.ack) return { kind: 'ack', first: fromHex(ackseq), last: fromHex(ackseq) };
  if (type === REPAIR.gone) return { kind: 'gone', first: fromHex(firstseq), last: fromHex(firstseq) };
  if (type !== REPAIR.resend) return undefined;
  return { kind: 'resend', first: fromDecimal(firstseq), last: fromDecimal(lastseq) };
}

function readExtension({ blpeers, blpings, blnote, blkey }: Values): Extension {
  const handshakes = (blpeers?.split(' ') ?? []).map(readHandshake);
  const note = fromUtf8(blnote);
  must(handshakes.length < MOST_NODES && note.length <= LONGEST_NOTE);
  const extension = { handshakes, connectivity: blpings === undefined ? undefined : fromHex(blpings), note };
  return blkey === undefined ? extension : { ...extension, sendsWith: fromHex(blkey) };
}

function readHandshake(text: string): PeerHandshake {
  const [node, token, echo, generation, sequence] = text.split(':');
  return {
    node: nodeName(node),
    token: fromHex(token),
    echo: fromHex(echo),
    generation: fromHex(generation),
    sequence: fromHex(sequence),
  };
}
