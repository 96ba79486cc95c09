import { EPOLLOUT } from '../linux/epoll.js';
import { SOCK_STREAM } from '../linux/socket.js';
import type { ProberFactory } from './prober.js';
import { pass } from './verdict.js';
import { Wire } from './wire.js';

// From <linux/in.h>.
const IPPROTO_SCTP = 132;
const ASSOCIATED = pass('SCTP association established');

/** The connect check of an SCTP service: opens an association, and shuts it down. */
export const createProber: ProberFactory = (_probe, { target, tools: { poller } }) => ({
  run(attempt) {
    const wire = new Wire(poller, { onClose: (error) => attempt.finish(error ?? ASSOCIATED) });
    attempt.defer(() => wire.close());
    if (!wire.open(target, SOCK_STREAM, IPPROTO_SCTP)) return;
    // SCTP refuses the empty message with which a TCP check waits for its connection. A read shows any error.
    const ready = (): void => {
      wire.ready();
      if (wire.isOpen) attempt.finish(ASSOCIATED);
    };
    poller.set(wire.fd, EPOLLOUT, { ready });
  },
});
