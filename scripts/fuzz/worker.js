// Feeds one target, and keeps each input that takes a new path through the code, or a known one more often.
import { register } from 'node:module';
import { parentPort, workerData } from 'node:worker_threads';
import { mutator } from './mutate.js';

const { targetsUrl, name, runs, seed, progress, current } = workerData;
const counts = new Uint8Array(0x10000);
const seen = new Uint8Array(0x10000);
const words = [];
let touched = [];
let previous = 0;
globalThis.fuzzing = {
  hit(id) {
    const edge = id ^ previous;
    previous = id >> 1;
    if (counts[edge] === 0) touched.push(edge);
    if (counts[edge] < 255) counts[edge]++;
  },
  learn: (found) => words.push(...found),
};
register('./instrument.js', import.meta.url);

/** Whether an edge was taken a number of times, to the nearest power of two, that it never was before. */
function takeCoverage() {
  let isNew = false;
  for (const edge of touched) {
    const bucket = 1 << (31 - Math.clz32(counts[edge]));
    isNew ||= !(seen[edge] & bucket);
    seen[edge] |= bucket;
    counts[edge] = 0;
  }
  [touched, previous] = [[], 0];
  return isNew;
}

const { seeds, feed } = await (await import(targetsUrl)).TARGETS[name]();
const corpus = seeds.map((each) => Buffer.from(each));
const nextInput = mutator(seed, corpus, words);
const edges = () => seen.filter(Boolean).length;
const places = new Set();
takeCoverage();
let seedEdges = 0;
for (let run = 0; run < seeds.length + runs; run++) {
  if (run === seeds.length) seedEdges = edges();
  const input = run < seeds.length ? corpus[run] : nextInput();
  // If this input hangs or ends the thread, the main one finds it here.
  current.set(input.subarray(0, current.length));
  progress.set([run + 1, input.length]);
  try {
    await feed(Buffer.from(input));
    if (takeCoverage() && run >= seeds.length) corpus.push(input);
  } catch (error) {
    takeCoverage();
    const place = /\n\s+at .*/.exec(error?.stack)?.[0] ?? String(error);
    if (!places.has(place))
      parentPort.postMessage({ finding: { input, cause: String(error?.stack ?? error) } });
    places.add(place);
  }
}
parentPort.postMessage({ summary: { seedEdges, edges: edges(), corpus: corpus.length } });
