/** A generator of numbers from 0 up to 1, the same for the same seed. */
function randomFrom(seed) {
  let state = seed >>> 0;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

/** The pairs of values that a case has, as text. */
function pairsOf(values) {
  const named = Object.entries(values).map(([name, value]) => `${name}=${value}`);
  return named.flatMap((first, index) => named.slice(index + 1).map((second) => `${first} ${second}`));
}

/** Few cases in which every two values of different dimensions meet. `dimensions` is `{ name: values }`. */
export function pairwise(dimensions, seed) {
  const random = randomFrom(seed);
  const anyCase = () =>
    Object.fromEntries(
      Object.entries(dimensions).map(([name, values]) => [
        name,
        values[Math.floor(random() * values.length)],
      ]),
    );
  const sizes = Object.values(dimensions).map((values) => values.length);
  const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
  const pairCount = sum(sizes.map((size, index) => size * sum(sizes.slice(index + 1))));
  const covered = new Set();
  const cases = [];
  while (covered.size < pairCount) {
    const candidates = Array.from({ length: 100 }, anyCase).map((values) => ({
      values,
      fresh: pairsOf(values).filter((pair) => !covered.has(pair)),
    }));
    const best = candidates.reduce((a, b) => (b.fresh.length > a.fresh.length ? b : a));
    if (best.fresh.length > 0) cases.push(best.values);
    for (const pair of best.fresh) covered.add(pair);
  }
  return cases;
}
