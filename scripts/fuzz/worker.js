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

async function pathOf(input) {
  // If this input hangs or ends the thread, the main one finds it here.
  current.set(input.subarray(0, current.length));
  progress.set([progress[0] + 1, input.length]);
  await feed(Buffer.from(input));
  // A path that ends by taking no branch has a last edge too.
  globalThis.fuzzing.hit(0);
  return { path: touched.reduce((hash, edge) => (hash * 31 + edge) | 0, 0), isNew: takeCoverage() };
}

/** Cuts off a tail that makes no difference, as it would draw most of the changes. */
async function trimmed(input, path) {
  const half = input.subarray(0, input.length / 2);
  return half.length > 4 && (await pathOf(half)).path === path ? trimmed(half, path) : input;
}

takeCoverage();
let seedEdges = 0;
for (let run = 0; run < seeds.length + runs; run++) {
  if (run === seeds.length) seedEdges = edges();
  const input = run < seeds.length ? corpus[run] : nextInput();
  try {
    const { path, isNew } = await pathOf(input);
    if (isNew && run >= seeds.length) corpus.push(await trimmed(input, path));
  } catch (error) {
    const input = current.slice(0, progress[1]);
    takeCoverage();
    const place = /\n\s+at .*/.exec(error?.stack)?.[0] ?? String(error);
    if (!places.has(place))
      parentPort.postMessage({ finding: { input, cause: String(error?.stack ?? error) } });
    places.add(place);
  }
}
parentPort.postMessage({ summary: { seedEdges, edges: edges(), corpus: corpus.length } });
