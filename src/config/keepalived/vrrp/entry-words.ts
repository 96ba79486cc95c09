import { familyOf, hostPrefixLength, parseAddress } from '../../../model/address.js';
import type { Prefix } from '../../../model/prefix.js';
import { excerpt } from '../../../util/text.js';
import type { Findings } from '../findings.js';
import type { Statement } from '../tree.js';

/** A word of an entry cannot be read. keepalived then leaves the entry out. */
class BadEntry extends Error {}

/** Goes through the words of an address, a route or a rule, which are written as for `ip`. */
export class EntryWords {
  private readonly words: string[];
  private last = '';

  private constructor(
    readonly entry: Statement,
    private readonly findings: Findings,
  ) {
    this.words = [entry.keyword, ...entry.values].reverse();
  }

  /** Gives what `read` makes of each entry of the lists. One that it rejects draws a warning, and is left out. */
  static readAll<Value>(
    lists: readonly Statement[],
    findings: Findings,
    read: (words: EntryWords) => Value | undefined,
  ): Value[] {
    return lists
      .flatMap(({ children }) => children)
      .flatMap((entry) => {
        try {
          return read(new EntryWords(entry, findings)) ?? [];
        } catch (error) {
          if (!(error instanceof BadEntry)) throw error;
          findings.warning(entry, `${error.message}; as in keepalived, the line is left out`);
          return [];
        }
      });
  }

  /** Undefined at the end. */
  next(): string | undefined {
    const word = this.words.pop();
    if (word !== undefined) this.last = word;
    return word;
  }

  /** Passes the next word if it is one of these. */
  skip(...words: string[]): boolean {
    return words.includes(this.words.at(-1) ?? '') && this.words.pop() !== undefined;
  }

  value(): string {
    const option = this.last;
    return this.next() ?? this.reject(`${excerpt(option, 40)} lacks its value`);
  }

  address(): string {
    const word = this.value();
    return parseAddress(word) ?? this.reject(`"${excerpt(word, 60)}" is no IP address`);
  }

  /** `ADDRESS[/LENGTH]`. A bad length counts as that of one address. */
  prefix(word = this.value()): Prefix {
    const [text = '', length] = word.split('/', 2);
    const address = parseAddress(text) ?? this.reject(`"${excerpt(word, 60)}" is no IP address`);
    const longest = hostPrefixLength(familyOf(address));
    if (length === undefined) return { address, prefixLength: longest };
    if (/^\d{1,3}$/.test(length) && Number(length) <= longest)
      return { address, prefixLength: Number(length) };
    this.warn(`as in keepalived, "/${excerpt(length, 40)}" is read as /${longest}`);
    return { address, prefixLength: longest };
  }

  /** A number up to `most`, or one of the `names`. */
  number(most: number, names: Readonly<Record<string, number>> = {}, word = this.value()): number {
    const number = Object.hasOwn(names, word)
      ? names[word]
      : /^(?:\d+|0x[\da-f]+)$/i.test(word)
        ? Number(word)
        : NaN;
    return number !== undefined && number <= most
      ? number
      : this.reject(`"${excerpt(word, 40)}" is no number from 0 to ${most}`);
  }

  link(): string {
    const word = this.value();
    return isLinkName(word) ? word : this.reject(`"${excerpt(word, 40)}" cannot be the name of an interface`);
  }

  /** For a word that keepalived knows, and Ballast does not. */
  lacking(what: string): undefined {
    return this.findings.lacking(this.entry, what);
  }

  warn(message: string): void {
    this.findings.warning(this.entry, message);
  }

  reject(message: string): never {
    throw new BadEntry(message);
  }
}

export function isLinkName(word: string): boolean {
  return /^(?!\.\.?$)[!-.0-~]{1,15}$/.test(word);
}
