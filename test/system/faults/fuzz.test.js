// A short run with a fixed seed. `npm run fuzz` is the long one.
import t from 'tap';
import { fuzz } from '../../../scripts/fuzz/fuzz.js';
import { TARGETS } from '../../../scripts/fuzz/targets.js';

t.test('the fuzzer finds what chance would not, and a hang', async (t) => {
  const planted = new URL('faults.planted.js', import.meta.url);
  const { findings } = await fuzz(planted, 'threeSteps', { runs: 200_000, seed: 1 });
  t.strictSame(
    findings.map(({ input }) => String(input.subarray(0, 3))),
    ['#={'],
  );
  const hung = await fuzz(planted, 'endless', { runs: 1000, seed: 1, hangsAfterMs: 500 });
  t.match(hung.findings, [{ cause: 'it hangs' }]);
});

for (const name of Object.keys(TARGETS)) {
  t.test(name, async (t) => {
    const targets = new URL('../../../scripts/fuzz/targets.js', import.meta.url);
    const { findings, edges, seedEdges } = await fuzz(targets, name, { runs: 600, seed: 1 });
    t.strictSame(findings, []);
    t.ok(edges > seedEdges, 'it reached code that its seeds do not');
  });
}
