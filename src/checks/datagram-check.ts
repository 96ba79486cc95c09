import { exchangeDatagrams } from './datagrams.js';
import { stateless } from './prober.js';
import type { DatagramProbe } from './public/probe.js';
import { fail, pass, type ProbeResult } from './result.js';

/** Silence passes after this share of the check's time, before the deadline would make it a failure. */
const LISTENING_SHARE = 0.9;

/** keepalived's UDP_CHECK. */
export const createProber = stateless<DatagramProbe>((attempt, { payload, reply }) => {
  if (!reply) attempt.after(attempt.timeoutMs * LISTENING_SHARE, () => attempt.finish(pass('no ICMP error')));
  return exchangeDatagrams(attempt, {
    request: () => Buffer.from(payload, 'hex'),
    read: (datagram) => (reply ? judge(datagram, reply) : pass('answered')),
    repeatable: false,
  });
});

function judge(
  datagram: Buffer,
  { start, leastBytes, mostBytes }: NonNullable<DatagramProbe['reply']>,
): ProbeResult {
  if (datagram.length < leastBytes || datagram.length > mostBytes)
    return fail(`the reply has ${datagram.length} bytes, and not ${leastBytes} to ${mostBytes}`);
  const digits = [...datagram.toString('hex', 0, start.length / 2)];
  const matches = digits.every((digit, index) => start[index] === 'x' || start[index] === digit);
  return matches ? pass('answered') : fail('the reply is not the required one');
}
