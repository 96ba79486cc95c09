// What every benchmark shares. A benchmark is a program in this folder, which `run.js` lists; one named
// `*.guest.js` is run in the lab guest. It measures Ballast and its peers in turn, and calls `report`.

/** How many samples to take of each contender: BALLAST_BENCH_ROUNDS, or the benchmark's own number. */
export function rounds(usual) {
  return Number(process.env.BALLAST_BENCH_ROUNDS ?? usual);
}

/** Runs `body` with a stand-in for a test, so that the helpers of test/support can be used, and cleans up. */
export async function scoped(body) {
  const teardowns = [];
  let passing = true;
  // The programs that it starts are killed on an exit, which a signal's default action would skip.
  const interrupted = () => process.exit(1);
  process.on('SIGINT', interrupted).on('SIGTERM', interrupted);
  try {
    return await body({
      teardown: (step) => teardowns.push(step),
      passing: () => passing,
      comment: console.error,
    });
  } catch (error) {
    passing = false;
    throw error;
  } finally {
    process.off('SIGINT', interrupted).off('SIGTERM', interrupted);
    for (const step of teardowns.reverse()) await step();
  }
}

export function quantile(samples, share) {
  const sorted = samples.toSorted((a, b) => a - b);
  const position = (sorted.length - 1) * share;
  const [below, above] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
  return below + (above - below) * (position % 1);
}

export const median = (samples) => quantile(samples, 0.5);

const rounded = (value) => String(Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)));

/**
 * Prints the median and range of each contender's samples, given as `{ name: [numbers] }`. `against` names the
 * contender that ratios refer to, and `target` says in words what we aim for.
 */
export function report(title, unit, samples, { against, target } = {}) {
  const base = against === undefined ? undefined : median(samples[against]);
  const width = Math.max(...Object.keys(samples).map((name) => name.length));
  console.log(`\n${title} (${unit})`);
  for (const [name, values] of Object.entries(samples)) {
    const range = `${rounded(Math.min(...values))} to ${rounded(Math.max(...values))}, n=${values.length}`;
    const ratio = base && name !== against ? `  ${rounded(median(values) / base)} x ${against}` : '';
    console.log(`  ${name.padEnd(width)}  ${rounded(median(values)).padStart(7)}  (${range})${ratio}`);
  }
  if (target) console.log(`  target: ${target}`);
}
