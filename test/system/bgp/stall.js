// Preloaded into a daemon as stall.js?while=FILE. SIGWINCH makes its main thread stand still while FILE exists.
import { existsSync, writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  process.on('SIGWINCH', () => {
    writeSync(2, 'stalling\n');
    const file = new URL(import.meta.url).searchParams.get('while');
    const nothing = new Int32Array(new SharedArrayBuffer(4));
    while (existsSync(file)) Atomics.wait(nothing, 0, 0, 50);
  });
}
