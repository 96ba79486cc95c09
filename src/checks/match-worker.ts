// The thread behind MatchThread. It says that it is ready, and then answers each job with a boolean.
import { parentPort } from 'node:worker_threads';
import type { MatchJob } from './match-thread.js';
import { compilePattern } from './regex.js';

parentPort?.on('message', ({ pattern, text }: MatchJob) =>
  parentPort?.postMessage(compilePattern(pattern).test(text)),
);
parentPort?.postMessage('ready');
