import { randomInt } from 'node:crypto';
import dnsPacket, { type Answer, type OptAnswer } from 'dns-packet';

const HEADER_BYTES = 12;
const IS_RESPONSE = 0x8000;
/** By response code (RFC 1035, 4.1.1). */
const ERROR_CODES = [undefined, 'EFORMERR', 'ESERVFAIL', 'ENOTFOUND', 'ENOTIMP', 'EREFUSED'];
/** What glibc offers. It fits any IPv6 path without fragments. */
export const EDNS_BYTES = 1200;

export interface Question {
  readonly name: string;
  readonly type: 'A' | 'AAAA' | 'SRV' | 'PTR';
}

export interface Reply {
  /** The code of a `LookupError`. */
  readonly error: string | undefined;
  readonly truncated: boolean;
  readonly bytes: number;
  readonly answers: readonly Answer[];
  readonly additionals: readonly Answer[];
}

/** One query as it is sent, and the test for replies to it. */
export class Query {
  readonly message: Buffer;
  private readonly questionEnd: number;

  constructor(question: Question, edns: boolean) {
    const query = { id: randomInt(0x10000), flags: dnsPacket.RECURSION_DESIRED, questions: [question] };
    const option = { type: 'OPT', name: '.', udpPayloadSize: EDNS_BYTES } as OptAnswer;
    this.questionEnd = dnsPacket.encodingLength(query);
    this.message = dnsPacket.encode({ ...query, type: 'query', additionals: edns ? [option] : [] });
  }

  /** Undefined if the message is no reply to this query. */
  readReply(message: Buffer): Reply | undefined {
    if (message.length < HEADER_BYTES || message.readUInt16BE(0) !== this.message.readUInt16BE(0))
      return undefined;
    const flags = message.readUInt16BE(2);
    const code = flags & 0xf;
    const error = code < ERROR_CODES.length ? ERROR_CODES[code] : `RCODE ${code}`;
    // A server that rejects a query need not repeat the question.
    const isBareRejection = error !== undefined && error !== 'ENOTFOUND' && message.readUInt16BE(4) === 0;
    if (!(flags & IS_RESPONSE) || !(isBareRejection || this.isQuestionOf(message))) return undefined;

    const truncated = error === undefined && (flags & dnsPacket.TRUNCATED_RESPONSE) !== 0;
    const empty = { error, truncated, bytes: message.length, answers: [], additionals: [] };
    if (error !== undefined || truncated) return empty;
    try {
      const { answers = [], additionals = [] } = dnsPacket.decode(message);
      const knows = flags & (dnsPacket.AUTHORITATIVE_ANSWER | dnsPacket.RECURSION_AVAILABLE);
      if (!knows && answers.length + additionals.length === 0) return { ...empty, error: 'EREFERRAL' };
      return { ...empty, answers, additionals };
    } catch {
      return { ...empty, error: 'EBADRESP' };
    }
  }

  private isQuestionOf(reply: Buffer): boolean {
    const questionOf = (message: Buffer): string =>
      message.toString('latin1', HEADER_BYTES, this.questionEnd).toLowerCase();
    return questionOf(reply) === questionOf(this.message);
  }
}

/** Whether a name can be encoded: labels of 1 to 63 bytes, and 253 in all. */
export function isValidName(name: string): boolean {
  const bare = name.replace(/\.$/, '');
  const fits = (label: string): boolean => label !== '' && Buffer.byteLength(label) <= 63;
  return Buffer.byteLength(bare) <= 253 && bare.split('.').every(fits);
}

/** The shortest TTL of some records. One with its highest bit set counts as 0 (RFC 2181, 8). */
export function shortestTtlMs(records: readonly Answer[]): number {
  let shortest = Infinity;
  for (const record of records) {
    const ttl = record.type === 'OPT' ? 0 : (record.ttl ?? 0);
    shortest = Math.min(shortest, ttl < 2 ** 31 ? ttl : 0);
  }
  return shortest * 1000;
}
