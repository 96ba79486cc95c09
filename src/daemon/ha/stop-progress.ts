import type { ClusterState } from '../../cluster/public/resource-state.js';
import { UnixDatagramSender } from '../../linux/unix-datagram.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { Subscription } from '../../util/log.js';

const REPORT_EVERY_MS = 1000;
/** Enough for the pause between two operations, and for the daemon's own end after the last. */
const EXTENSION_USEC = 60_000_000;

/**
 * Tells systemd that this node is stopping, and puts off its timeout for as long as an agent is at work: here, or on a
 * resource elsewhere that must stop first. Every operation has a timeout of its own, so this ends.
 */
export function reportStopProgress(node: string, state: () => ClusterState, clock: Clock): Subscription {
  const path = process.env.NOTIFY_SOCKET;
  if (!path) return { stop: () => undefined };
  const socket = new UnixDatagramSender(path);
  let timer: Timer;
  const report = (): void => {
    timer = clock.after(REPORT_EVERY_MS, report);
    const operation = awaitedOperation(node, state());
    const progress =
      operation && `\nSTATUS=waiting for the ${operation}\nEXTEND_TIMEOUT_USEC=${EXTENSION_USEC}`;
    try {
      socket.send(Buffer.from(`STOPPING=1${progress ?? ''}`));
    } catch {
      // The next report says the same.
    }
  };
  report();
  return {
    stop() {
      timer.cancel();
      socket.close();
    },
  };
}

function awaitedOperation(self: string, { nodes }: ClusterState): string | undefined {
  for (const { name, presence, resources } of nodes) {
    const awaited = resources.find(({ pending }) =>
      name === self ? pending : pending === 'stop' || pending === 'demote',
    );
    if (awaited && presence === 'online') return `${awaited.pending} of ${awaited.id} on ${name}`;
  }
  return undefined;
}
