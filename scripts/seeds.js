/** Runs a simulation on the seeds that `[COUNT [FIRST]]` name, and prints those that fail. */
export async function runSeeds(args, simulate) {
  const [count = 100_000, first = 0] = args.map(Number);
  let failures = 0;
  for (let seed = first; seed < first + count; seed++) {
    const { violations, story } = await simulate(seed);
    if (count === 1) console.log(story.join('\n'));
    if (violations.length > 0) {
      failures++;
      console.log(`seed ${seed}: ${violations[0]}`);
    }
    if ((seed + 1) % 500 === 0) console.log(`up to seed ${seed}: ${failures} failed`);
  }
  console.log(`${count} seeds, ${failures} failed`);
  process.exitCode = failures === 0 ? 0 : 1;
}
