export const LARGEST_INPUT_BYTES = 16_384;

const BYTES = [
  0,
  1,
  2,
  4,
  8,
  16,
  32,
  64,
  127,
  128,
  254,
  255,
  ...Buffer.from('\n\t\r "\'\\#=:,.-/([{}])<>*?'),
];
const NUMBERS = [
  '0',
  '-1',
  '1',
  '255',
  '256',
  '65535',
  '65536',
  '2147483648',
  '4294967296',
  '1e309',
  '0.0001',
];
const TRAPS = ['__proto__', 'constructor', 'toString', '\ufeff', '\u201c', '\u2028', '9'.repeat(400)];

/** Makes new inputs from those of `corpus`, with `words` from the code under test. Both may grow. */
export function mutator(seed, corpus, words) {
  let state = seed || 1;
  const below = (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % bound;
  };
  const oneOf = (choices) => choices[below(choices.length)];
  const span = (bytes) => {
    const start = below(bytes.length + 1);
    return [start, Math.min(bytes.length, start + 1 + below(oneOf([2, 8, 64])))];
  };
  /** The run of bytes like these around a random place. */
  const run = (bytes, like) => {
    let [start] = span(bytes);
    let end = start;
    while (start > 0 && like.test(String.fromCharCode(bytes[start - 1]))) start--;
    while (end < bytes.length && like.test(String.fromCharCode(bytes[end]))) end++;
    return [start, end];
  };
  const replace = (bytes, [start, end], middle) =>
    Buffer.concat([bytes.subarray(0, start), Buffer.from(middle), bytes.subarray(end)]);
  const insert = (bytes, middle, [at] = span(bytes)) => replace(bytes, [at, at], middle);
  const overwrite = (bytes, value) => {
    const at = below(bytes.length + 1);
    return replace(bytes, [at, at + 1], [value(bytes[at] ?? 0)]);
  };
  const word = () => oneOf(oneOf([words, words, words, NUMBERS, TRAPS])) ?? '';
  const borrowed = (choose) => {
    const other = oneOf(corpus);
    return other.subarray(...choose(other));
  };
  const line = (bytes) => run(bytes, /[^\n]/);
  const steps = [
    (bytes) => overwrite(bytes, (byte) => byte ^ (1 << below(8))),
    (bytes) => overwrite(bytes, (byte) => byte + below(9) - 4),
    (bytes) => overwrite(bytes, () => oneOf(BYTES)),
    (bytes) => overwrite(bytes, () => below(256)),
    (bytes) => insert(bytes, [oneOf(BYTES)]),
    (bytes) => insert(bytes, word()),
    (bytes) => insert(bytes, borrowed(span)),
    (bytes) => insert(bytes, `${borrowed(line)}\n`, line(bytes)),
    (bytes) => replace(bytes, span(bytes), ''),
    (bytes) => replace(bytes, line(bytes), ''),
    (bytes) => replace(bytes, run(bytes, /[\w-]/), word()),
    (bytes) => replace(bytes, run(bytes, /[\w-]/), word()),
    (bytes) => bytes.subarray(0, below(bytes.length + 1)),
    // Long repeats find deep recursion and slow patterns.
    (bytes) => {
      const place = span(bytes);
      const copies = oneOf([2, 2, 3, 8, 40, below(20) === 0 ? 4000 : 2]);
      return replace(bytes, place, Buffer.concat(Array(copies).fill(bytes.subarray(...place))));
    },
  ];
  return () => {
    let bytes = oneOf(corpus);
    for (let left = oneOf([1, 1, 2, 3, 6]); left > 0; left--) {
      bytes = oneOf(steps)(bytes).subarray(0, LARGEST_INPUT_BYTES);
    }
    return bytes;
  };
}
