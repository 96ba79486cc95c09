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
import { CheckError, fail, serverFailure, LONGEST_REPLY_BYTES } from './result.js';
import { CheckSocket } from './check-socket.js';

// From <linux/in.h> and <linux/in6.h>.
const IP_RECVERR = 11;
const IPV6_RECVERR = 25;
const LONGEST_RESEND_MS = 2000;
const MOST_DATAGRAMS = 1000;

/** Opens a UDP socket with IP_RECVERR, without which the kernel does not report an unreachable host. */
export function openDatagramSocket(checkSocket: CheckSocket, target: Target): boolean {
  if (!checkSocket.open(target, SOCK_DGRAM)) return false;
  if (target.domain === AF_INET) setSocketOption(checkSocket.fd, IPPROTO_IP, IP_RECVERR, 1);
  else setSocketOption(checkSocket.fd, IPPROTO_IPV6, IPV6_RECVERR, 1);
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
  const { runtime, target } = attempt.context;
  attempt.awaiting = 'a reply';
  return new Promise<Answer>((resolve, reject: (error: Error) => void) => {
    let [datagrams, bytes] = [0, 0];
    const checkSocket = new CheckSocket(runtime.poller, {
      onData(buffer, length) {
        try {
          const answer = exchange.read(Buffer.from(buffer.subarray(0, length)));
          if (answer !== undefined) {
            checkSocket.close();
            resolve(answer);
          } else if (++datagrams > MOST_DATAGRAMS || (bytes += length) > LONGEST_REPLY_BYTES) {
            throw serverFailure('a flood of datagrams, and no answer among them');
          }
        } catch (error) {
          checkSocket.close();
          reject(error as Error);
        }
      },
      onClose: (error) => reject(new CheckError(error ?? fail('the socket was closed'))),
    });
    if (attempt.ended) return;
    attempt.defer(() => checkSocket.close());
    if (!openDatagramSocket(checkSocket, target)) return;
    const request = exchange.request(localEndpoint(checkSocket.fd));
    const send = (): void => {
      if (!checkSocket.isOpen) return;
      if (exchange.repeatable) attempt.after(Math.min(attempt.timeoutMs / 3, LONGEST_RESEND_MS), send);
      checkSocket.send(request);
    };
    send();
  });
}
