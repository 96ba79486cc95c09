import { randomBytes } from 'node:crypto';
import { AF_INET, SOCK_CLOEXEC, SOCK_DGRAM, SOCK_RAW, sys } from '../linux/socket.js';
import type { Attempt } from './attempt.js';
import type { ProberFactory } from './prober.js';
import type { Probe } from './public/probe.js';
import { inconclusive, pass, resultOfErrno } from './result.js';
import { CheckSocket } from './check-socket.js';

// RFC 792 and RFC 4443.
const ICMP = { protocol: 1, request: 8, reply: 0 };
const ICMPV6 = { protocol: 58, request: 128, reply: 129 };
const HEADER_BYTES = 8;
const TOKEN_BYTES = 16;

const FORBIDDEN = inconclusive('ping needs CAP_NET_RAW, or a group within net.ipv4.ping_group_range');

export const createProber: ProberFactory<Extract<Probe, { kind: 'ping' }>> = ({ tries }) => ({
  run(attempt) {
    const tryOnce = (left: number): void =>
      attempt.delegate({ run: echo }, attempt.timeoutMs, (result) => {
        // An error can come at once, and the tries must not pile up on the stack.
        if (result.outcome === 'fail' && left > 1) attempt.after(0, () => tryOnce(left - 1));
        else attempt.finish(result);
      });
    tryOnce(tries);
  },
});

function echo(attempt: Attempt): void {
  const { runtime, target } = attempt.context;
  const icmp = target.domain === AF_INET ? ICMP : ICMPV6;
  const type = mayUsePingSockets(target.domain, icmp.protocol) ? SOCK_DGRAM : SOCK_RAW;
  const request = echoRequest(icmp.request);
  const checkSocket = new CheckSocket(runtime.poller, {
    onData(buffer, length) {
      // Only a raw IPv4 socket gets the IP header too.
      const start = type === SOCK_RAW && icmp === ICMP ? (buffer.readUInt8(0) & 0xf) * 4 : 0;
      const token = buffer.subarray(start + HEADER_BYTES, length);
      if (buffer[start] === icmp.reply && token.equals(request.subarray(HEADER_BYTES))) {
        attempt.finish(pass('echo reply'));
      }
    },
    onClose: (error) =>
      attempt.finish(!error || (!opened && error === resultOfErrno('EPERM')) ? FORBIDDEN : error),
  });
  attempt.awaiting = 'an echo reply';
  attempt.defer(() => checkSocket.close());
  let opened = false;
  opened = checkSocket.open(target.withPort(0), type, icmp.protocol);
  if (opened) checkSocket.send(request);
}

/** These need no privilege, but the kernel allows them only to some groups. */
function mayUsePingSockets(domain: number, protocol: number): boolean {
  const fd = sys.socket(domain, SOCK_DGRAM | SOCK_CLOEXEC, protocol);
  if (fd >= 0) sys.close(fd);
  return fd >= 0;
}

/** With a random identifier, sequence number and payload. The kernel redoes the checksum, except for raw IPv4. */
function echoRequest(type: number): Buffer {
  const packet = randomBytes(HEADER_BYTES + TOKEN_BYTES).fill(0, 0, 4);
  packet.writeUInt8(type, 0);
  let sum = 0;
  for (let offset = 0; offset < packet.length; offset += 2) sum += packet.readUInt16BE(offset);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  packet.writeUInt16BE(~sum & 0xffff, 2);
  return packet;
}
