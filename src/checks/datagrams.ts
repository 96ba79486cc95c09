import {
  AF_INET,
  IPPROTO_IP,
  IPPROTO_IPV6,
  localEndpoint,
  setSocketOption,
  SOCK_DGRAM,
} from '../linux/socket.js';
import type { Endpoint } from '../model/address.js';
import type { Attempt } from './attempt.js';
import type { Target } from './target.js';
import { CheckError, fail, failure, LONGEST_REPLY_BYTES } from './verdict.js';
import { Wire } from './wire.js';

// From <linux/in.h> and <linux/in6.h>.
const IP_RECVERR = 11;
const IPV6_RECVERR = 25;
const LONGEST_RESEND_MS = 2000;
const MOST_DATAGRAMS = 1000;

/** Opens a UDP socket that also hears of an unreachable host, which the kernel would otherwise keep to itself. */
export function openDatagramWire(wire: Wire, target: Target): boolean {
  if (!wire.open(target, SOCK_DGRAM)) return false;
  if (target.domain === AF_INET) setSocketOption(wire.fd, IPPROTO_IP, IP_RECVERR, 1);
  else setSocketOption(wire.fd, IPPROTO_IPV6, IPV6_RECVERR, 1);
  return true;
}

export interface DatagramExchange<Answer> {
  request(from: Endpoint): Buffer;
  /** Undefined for a datagram that is not the answer. It may throw. */
  read(datagram: Buffer): Answer | undefined;
  /** Whether the request may be sent again, so that one lost packet fails no server. */
  readonly repeatable: boolean;
}

/** Sends a request over UDP, and waits for its answer. */
export function exchangeDatagrams<Answer>(
  attempt: Attempt,
  exchange: DatagramExchange<Answer>,
): Promise<Answer> {
  const { tools, target } = attempt.site;
  attempt.awaiting = 'a reply';
  return new Promise<Answer>((resolve, reject: (error: Error) => void) => {
    let [datagrams, bytes] = [0, 0];
    const wire = new Wire(tools.poller, {
      onData(buffer, length) {
        try {
          const answer = exchange.read(Buffer.from(buffer.subarray(0, length)));
          if (answer !== undefined) {
            wire.close();
            resolve(answer);
          } else if (++datagrams > MOST_DATAGRAMS || (bytes += length) > LONGEST_REPLY_BYTES) {
            throw failure('a flood of datagrams, and no answer among them');
          }
        } catch (error) {
          wire.close();
          reject(error as Error);
        }
      },
      onClose: (error) => reject(new CheckError(error ?? fail('the socket was closed'))),
    });
    if (attempt.ended) return;
    attempt.defer(() => wire.close());
    if (!openDatagramWire(wire, target)) return;
    const request = exchange.request(localEndpoint(wire.fd));
    const send = (): void => {
      if (!wire.isOpen) return;
      if (exchange.repeatable) attempt.after(Math.min(attempt.timeoutMs / 3, LONGEST_RESEND_MS), send);
      wire.send(request);
    };
    send();
  });
}
