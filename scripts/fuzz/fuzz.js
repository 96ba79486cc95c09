// A small coverage-guided fuzzer. Jazzer.js would do, but its engine does not load on Debian 12.
import { Worker } from 'node:worker_threads';
import { LARGEST_INPUT_BYTES } from './mutate.js';

const HEAP_MB = 256;

/**
 * Runs one of the `TARGETS` that a module exports, on a thread with a capped heap. A target resolves to
 * `{ seeds, feed }`, and a finding is an input for which `feed` throws, runs out of memory or hangs.
 */
export function fuzz(targetsUrl, name, { runs, seed, hangsAfterMs = 20_000 }) {
  const progress = new Int32Array(new SharedArrayBuffer(8));
  const current = new Uint8Array(new SharedArrayBuffer(LARGEST_INPUT_BYTES));
  const worker = new Worker(new URL('worker.js', import.meta.url), {
    workerData: { targetsUrl: String(targetsUrl), name, runs, seed, progress, current },
    // The hook that measures coverage sees only what is imported, so loadModule must not require.
    execArgv: ['--no-experimental-require-module'],
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB, stackSizeMb: 1 },
  });
  const result = { findings: [] };
  const blame = (cause) => result.findings.push({ input: Buffer.from(current.slice(0, progress[1])), cause });
  let lastRun = 0;
  const watchdog = setInterval(() => {
    if (progress[0] > 0 && progress[0] === lastRun) {
      blame('it hangs');
      void worker.terminate();
    }
    lastRun = progress[0];
  }, hangsAfterMs);
  worker.on('message', ({ finding, summary }) => {
    if (finding) result.findings.push({ ...finding, input: Buffer.from(finding.input) });
    if (!summary) return;
    Object.assign(result, summary);
    void worker.terminate();
  });
  worker.on('error', (error) => blame(error.stack));
  return new Promise((resolve) => worker.on('exit', () => resolve(result))).finally(() =>
    clearInterval(watchdog),
  );
}
