import { EPOLLOUT } from '../linux/epoll.js';
import { SOCK_STREAM } from '../linux/socket.js';
import type { ProberFactory } from './prober.js';
import { pass } from './result.js';
import { CheckSocket } from './check-socket.js';

// From <linux/in.h>.
const IPPROTO_SCTP = 132;
const ASSOCIATED = pass('SCTP association established');

/** The connect check of an SCTP service: opens an association, and shuts it down. */
export const createProber: ProberFactory = (_probe, { target, runtime: { poller } }) => ({
  run(attempt) {
    const checkSocket = new CheckSocket(poller, { onClose: (error) => attempt.finish(error ?? ASSOCIATED) });
    attempt.defer(() => checkSocket.close());
    if (!checkSocket.open(target, SOCK_STREAM, IPPROTO_SCTP)) return;
    // SCTP refuses the empty message with which a TCP check waits for its connection. A read shows any error.
    const ready = (): void => {
      checkSocket.ready();
      if (checkSocket.isOpen) attempt.finish(ASSOCIATED);
    };
    poller.set(checkSocket.fd, EPOLLOUT, { ready });
  },
});
