import koffi from 'koffi';
import type { Subscription } from '../util/log.js';

/**
 * Calls back from the event loop for as long as a non-blocking descriptor has something to read, or an error.
 * It keeps the process alive. Stop it before closing the descriptor.
 */
export function watchReadable(fd: number, onReadable: () => void): Subscription {
  let stopped = false;
  const wake = (status: unknown): void => {
    // On a socket error, such as netlink's ENOBUFS, libuv stops watching.
    if (status !== 0) handle.start({ readable: true }, wake);
    try {
      onReadable();
    } catch (error) {
      // Thrown into koffi, it would stay pending and make a later, unrelated C call fail.
      process.nextTick(() => {
        throw error;
      });
    }
  };
  const handle = koffi.node.poll(fd, { readable: true }, wake);
  return {
    stop() {
      if (!stopped) handle.close();
      stopped = true;
    },
  };
}
