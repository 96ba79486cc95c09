import { randomInt } from 'node:crypto';
import dnsPacket, { type Answer, type RecordType } from 'dns-packet';
import type { Attempt } from '../attempt.js';
import { exchangeDatagrams } from '../datagrams.js';
import type { DialOptions } from '../dial-options.js';
import { serverFailure } from '../result.js';
import { Conversation } from './conversation.js';

const RESPONSE_CODES = ['NOERROR', 'FORMERR', 'SERVFAIL', 'NXDOMAIN', 'NOTIMP', 'REFUSED'];
const HEADER_BYTES = 12;

export interface DnsReply {
  /** Such as `NOERROR`. */
  readonly code: string;
  readonly answers: readonly Answer[];
  readonly truncated: boolean;
}

/** Asks the checked server, and no other. */
export async function askDns(
  attempt: Attempt,
  name: string,
  type: RecordType,
  transport: 'tcp' | 'udp',
  options?: DialOptions,
): Promise<DnsReply> {
  const id = randomInt(0x10000);
  const query = {
    type: 'query' as const,
    id,
    flags: dnsPacket.RECURSION_DESIRED,
    questions: [{ name, type }],
  };
  if (transport === 'udp') {
    const request = (): Buffer => dnsPacket.encode(query);
    return exchangeDatagrams(attempt, {
      request,
      read: (datagram) => decodeReply(datagram, id),
      repeatable: true,
    });
  }
  const conversation = await Conversation.open(attempt, options);
  conversation.send(dnsPacket.streamEncode(query));
  const read = async (count: number): Promise<Buffer> =>
    Buffer.from(await conversation.bytes(count, 'a reply'), 'latin1');
  const reply = decodeReply(await read((await read(2)).readUInt16BE()), id);
  if (!reply) throw serverFailure('the reply is no answer to the query');
  return reply;
}

/** Undefined if it is no reply to that query. */
function decodeReply(message: Buffer, id: number): DnsReply | undefined {
  if (message.length < HEADER_BYTES || message.readUInt16BE(0) !== id) return undefined;
  const flags = message.readUInt16BE(2);
  if (flags < 0x8000) return undefined;
  const code = RESPONSE_CODES[flags & 0xf] ?? `response code ${flags & 0xf}`;
  if (flags & dnsPacket.TRUNCATED_RESPONSE) return { code, answers: [], truncated: true };
  try {
    return { code, answers: dnsPacket.decode(message).answers ?? [], truncated: false };
  } catch {
    throw serverFailure('malformed DNS reply');
  }
}
