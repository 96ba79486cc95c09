/** The words for true and for false, in lower case. Each format keeps the ones that its old tool took. */
export type BooleanWords = readonly [readonly string[], readonly string[]];

const PACEMAKER_WORDS: BooleanWords = [
  ['true', 'yes', 'on', 'y', '1'],
  ['false', 'no', 'off', 'n', '0'],
];

export function parseBoolean(text: string | undefined, [yes, no] = PACEMAKER_WORDS): boolean | undefined {
  const word = text?.toLowerCase() ?? '';
  return yes.includes(word) ? true : no.includes(word) ? false : undefined;
}
