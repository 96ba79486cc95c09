// keepalived reads its command line with getopt_long(3), which differs from Commander in three ways.
import type { Option } from 'commander';

export interface SortedArguments {
  /** For Commander, with every long name written out. */
  readonly options: string[];
  /** The words that belong to no option. */
  readonly surplus: string[];
}

/**
 * A long name may be shortened, surplus words are no error, and an optional value counts only if it is attached.
 * So `-t keepalived.conf` does not name that file as the log to write.
 */
export function sortArguments(known: readonly Option[], args: readonly string[]): SortedArguments {
  const sorted: SortedArguments = { options: [], surplus: [] };
  const waiting = [...args];
  for (let word = waiting.shift(); word !== undefined; word = waiting.shift()) {
    if (word === '--') sorted.surplus.push(...waiting.splice(0));
    else if (!/^-./.test(word)) sorted.surplus.push(word);
    else {
      const whole = word.startsWith('--') ? writtenOut(known, word) : word;
      sorted.options.push(whole, ...(takesNextWord(known, whole) ? waiting.splice(0, 1) : []));
    }
  }
  return sorted;
}

function writtenOut(known: readonly Option[], word: string): string {
  const [name = ''] = word.split('=');
  const [only, ...others] = known.filter(({ long }) => long?.startsWith(name));
  return only?.long !== undefined && others.length === 0 ? only.long + word.slice(name.length) : word;
}

function takesNextWord(known: readonly Option[], word: string): boolean {
  if (word.startsWith('--')) return known.some(({ long, required }) => required && long === word);
  // The first letter that can have a value takes the rest of the word for it.
  const letters = Array.from(word.slice(1), (letter) => known.find(({ short }) => short === `-${letter}`));
  const index = letters.findIndex((option) => option?.required || option?.optional);
  return index === letters.length - 1 && letters[index]?.required === true;
}
