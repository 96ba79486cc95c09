import koffi from 'koffi';
import type { Subscription } from '../model/log.js';

export interface ReadableWatch extends Subscription {
  pause(): void;
  resume(): void;
}

/**
 * Calls back from the event loop for as long as a non-blocking descriptor has something to read, or an error.
 * It keeps the process alive. Stop it before closing the descriptor.
 */
export function watchReadable(fd: number, onReadable: () => void): ReadableWatch {
  let state: 'watching' | 'paused' | 'stopped' = 'watching';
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
    pause() {
      if (state !== 'watching') return;
      state = 'paused';
      handle.stop();
    },
    resume() {
      if (state !== 'paused') return;
      state = 'watching';
      handle.start({ readable: true }, wake);
    },
    stop() {
      if (state !== 'stopped') handle.close();
      state = 'stopped';
    },
  };
}
