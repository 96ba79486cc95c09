// The heads of `~SEQ(...)` and `~LST(...)`.

/** The parameters of a loop, and their values in each round. */
export interface Loop {
  readonly names: readonly string[];
  readonly rounds: Iterable<readonly string[]>;
}

const NAME = /^[A-Za-z_]\w*$/;

/** `inside` is the text between the parentheses. Undefined if it is malformed. */
export function readLoop(kind: string, inside: string): Loop | undefined {
  const loop = kind === 'LST' ? readList(inside) : readSequence(inside, kind === 'SEQx' ? 16 : 10);
  return loop?.names.every((name) => NAME.test(name)) ? loop : undefined;
}

function itemsOf(text: string): string[] {
  return text.split(',').map((item) => item.trim());
}

function readList(inside: string): Loop {
  const [names = [], ...rounds] = inside.trimStart().startsWith('{')
    ? Array.from(inside.matchAll(/\{([^{}]*)\}/g), ([, group = '']) => itemsOf(group))
    : itemsOf(inside).map((item) => [item]);
  return { names, rounds };
}

function readSequence(inside: string, radix: number): Loop | undefined {
  const [name = '', ...texts] = itemsOf(inside);
  const numbers = texts.map(readInteger);
  const end = numbers.pop();
  if (end === undefined || numbers.length > 2) return undefined;
  const [start = end < 0 ? -1 : 1, step = start <= end ? 1 : -1] = numbers;
  if (![start, step, end].every(Number.isSafeInteger) || step === 0 || (end - start) * step < 0)
    return undefined;
  function* rounds(last: number): Generator<string[]> {
    for (let value = start; (last - value) * step >= 0; value += step) yield [value.toString(radix)];
  }
  return { names: [name], rounds: rounds(end) };
}

/** As C reads it: `0x` is hexadecimal, and a leading 0 octal. */
function readInteger(text: string): number {
  const [, sign, digits] = /^([+-]?)(0x[\da-f]+|\d+)$/i.exec(text) ?? [];
  return (sign === '-' ? -1 : 1) * Number(digits?.replace(/^0(?=\d)/, '0o'));
}
