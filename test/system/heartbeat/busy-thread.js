// A real-time thread that always has more to do. Reports its policy, and the share of a processor that it took.
import { execFileSync } from 'node:child_process';
import { readFileSync, readlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { parentPort, workerData as turnMs } from 'node:worker_threads';
import { makeThreadRealtime } from '#src/linux/realtime.js';

const WORK_MS = 400;
const usedMs = () => parseInt(readFileSync('/proc/thread-self/schedstat', 'utf8')) / 1e6;

makeThreadRealtime(1);
const [startedAt, usedBefore] = [performance.now(), usedMs()];
while (usedMs() - usedBefore < WORK_MS) {
  for (const until = performance.now() + turnMs; performance.now() < until;);
  await nextTurn();
}
const share = WORK_MS / (performance.now() - startedAt);
const thread = basename(readlinkSync('/proc/thread-self'));
parentPort.postMessage({ share, policy: execFileSync('chrt', ['--pid', thread], { encoding: 'utf8' }) });
