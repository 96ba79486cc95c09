import { randomBytes } from 'node:crypto';
import { formatEndpoint, type Endpoint } from '../../model/address.js';
import type { Attempt } from '../attempt.js';
import { exchangeDatagrams } from '../datagrams.js';
import { stateless } from '../prober.js';
import type { ServiceProbe } from '../public/probe.js';
import { fail, pass } from '../result.js';
import { Conversation } from './conversation.js';

const PROVISIONAL = /^SIP\/2\.0 1\d\d\b/;

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const line = await (probe.transport === 'udp' ? overUdp : overTcp)(attempt, probe);
  const [, status] = /^SIP\/2\.0 (\d{3}\b.*)/.exec(line) ?? [];
  if (status === undefined) return fail(`the reply is not SIP: "${attempt.quote(line)}"`);
  return (status.startsWith('200') ? pass : fail)(attempt.quote(status));
});

function overUdp(attempt: Attempt, probe: ServiceProbe): Promise<string> {
  return exchangeDatagrams(attempt, {
    request: (from) => Buffer.from(optionsRequest(probe, from)),
    read(datagram) {
      const [line = ''] = datagram.toString('latin1').split(/\r?\n/, 1);
      return PROVISIONAL.test(line) ? undefined : line;
    },
    repeatable: true,
  });
}

async function overTcp(attempt: Attempt, probe: ServiceProbe): Promise<string> {
  const conversation = await Conversation.open(attempt, probe);
  const { localAddress: address = '', localPort: port = 0 } = conversation.socket;
  conversation.socket.write(optionsRequest(probe, { address, port }));
  for (;;) {
    const line = await conversation.line('a reply');
    if (line === '') continue;
    if (!line.startsWith('SIP/2.0 ')) return line;
    while ((await conversation.line('the rest of the reply')) !== '');
    if (!PROVISIONAL.test(line)) return line;
  }
}

/** RFC 3261, 11.1. */
function optionsRequest({ login, transport, tls }: ServiceProbe, from: Endpoint): string {
  const unique = (): string => randomBytes(8).toString('hex');
  return [
    `OPTIONS sip:${login} SIP/2.0`,
    `Via: SIP/2.0/${tls ? 'TLS' : transport.toUpperCase()} ${formatEndpoint(from)};branch=z9hG4bK${unique()};rport`,
    'Max-Forwards: 70',
    `To: <sip:${login}>`,
    `From: <sip:${login}>;tag=${unique()}`,
    `Call-ID: ${unique()}`,
    'CSeq: 1 OPTIONS',
    `Contact: <sip:${login}>`,
    'Accept: application/sdp',
    'Content-Length: 0',
    '\r\n',
  ].join('\r\n');
}
