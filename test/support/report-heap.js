// Loaded into a program with `node --expose-gc --import`: on SIGWINCH it prints what it holds after a collection.
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  process.on('SIGWINCH', () => {
    // Some objects are only let go by the finalizers of the first collection.
    globalThis.gc();
    setImmediate(() => {
      globalThis.gc();
      const { heapUsed, external, rss } = process.memoryUsage();
      console.error(`\nholding ${heapUsed + external} bytes, resident ${rss}`);
    });
  });
}
