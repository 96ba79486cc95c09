import type { Pattern } from '../../checks/public/probe.js';
import { InvalidValue } from './findings.js';

const CONTROL_ESCAPES: Readonly<Record<string, number>> = { a: 7, t: 9, n: 10, f: 12, r: 13, e: 27 };
/** The insides of a class for each of Perl's sets, on bytes. */
const SETS: Readonly<Record<string, string>> = {
  d: '\\d',
  D: '\\D',
  w: '\\w',
  W: '\\W',
  s: '\\t-\\r ',
  S: '\\x00-\\x08\\x0e-\\x1f!-\\xff',
  h: '\\t \\xa0',
  H: '\\x00-\\x08\\n-\\x1f!-\\x9f\\xa1-\\xff',
  v: '\\n-\\r\\x85',
  V: '\\x00-\\t\\x0e-\\x84\\x86-\\xff',
};
/** Each as it reads forwards and backwards. */
const OUTSIDE_CLASSES: Readonly<Record<string, readonly [string, string]>> = {
  A: ['\\A', '\\z'],
  G: ['\\A', '\\z'],
  z: ['\\z', '\\A'],
  b: ['\\b', '\\b'],
  B: ['\\B', '\\B'],
  // Also Perl's `$`. It takes the final line break with it, which does no harm at the end of a pattern.
  Z: ['(?:\\n?\\z)', '(?:\\A\\n?)'],
  K: ['', ''],
  E: ['', ''],
  N: ['[^\\n]', '[^\\n]'],
  R: ['(?:\\r\\n|[\\n-\\r\\x85])', '(?:\\n\\r|[\\n-\\r\\x85])'],
};
const DEEPEST_NESTING = 100;
const NOT_LINEAR: readonly (readonly [RegExp, string])[] = [
  [/\?>/y, 'an atomic group'],
  [/\?P=/y, 'a backreference'],
  [/\?\(/y, 'a conditional'],
  [/\?\??\{/y, 'embedded code'],
  [/\?(?:[+-]?\d|R|&|P>)/y, 'recursion'],
  [/\*\w/y, 'a backtracking verb'],
];

/**
 * A Perl pattern in RE2 syntax, for matching bytes. Throws `InvalidValue` with what is wrong or cannot be done.
 * The engine can look behind in linear time, but not ahead. So a pattern that looks ahead is written backwards,
 * for matching the reply backwards.
 */
export function perlToRe2(text: string): Pattern {
  const forwards = new Translation(text, false);
  const re2 = forwards.run();
  const [lookaround, other] = forwards.looks;
  if (other) throw notLinear('both a lookahead and a lookbehind');
  if (!lookaround) return { text, re2 };
  return { text, re2: lookaround === 'ahead' ? new Translation(text, true).run() : re2, lookaround };
}

function notLinear(what: string): InvalidValue {
  return new InvalidValue(
    `it has ${what}, which cannot be matched in linear time; rewrite it, or use checktype=external`,
  );
}

function byte(code: number): string {
  if (code > 0xff)
    throw new InvalidValue('it is matched against bytes, so a character code must be at most \\xff');
  const character = String.fromCharCode(code);
  if (/[\w ]/.test(character)) return character;
  return code > 0x20 && code < 0x7f ? `\\${character}` : `\\x${code.toString(16).padStart(2, '0')}`;
}

function utf8(character: string): string[] {
  return [...Buffer.from(character)].map(byte);
}

class Translation {
  readonly looks = new Set<NonNullable<Pattern['lookaround']>>();
  private position = 0;
  private depth = 0;
  /** Those of i, m, s and x that are on. */
  private flags = '';

  constructor(
    private readonly source: string,
    private readonly backwards: boolean,
  ) {}

  run(): string {
    const result = this.alternatives();
    if (this.position === this.source.length) return result;
    throw new InvalidValue('a ")" closes nothing; write \\) for the character itself');
  }

  private alternatives(): string {
    const branches = [this.sequence()];
    while (this.take(/\|/y)) branches.push(this.sequence());
    return branches.join('|');
  }

  private sequence(): string {
    const pieces: string[] = [];
    let repeatable = false;
    for (;;) {
      if (this.take(/\(\?#[^)]*\)/y) || (this.flags.includes('x') && this.take(/\s+|#.*/y))) continue;
      if (this.take(/(?=[|)]|$)/y)) return this.inOrder(pieces);
      const quantifier = this.quantifier(repeatable);
      const added = quantifier === undefined ? this.elements() : [`${pieces.pop()}${quantifier}`];
      if (quantifier !== undefined || added[0] !== '')
        repeatable = quantifier === undefined && added.length > 0;
      pieces.push(...added.filter((piece) => piece !== ''));
    }
  }

  private inOrder(pieces: readonly string[]): string {
    return (this.backwards ? pieces.toReversed() : pieces).join('');
  }

  /** Each piece carries its own flags, so that it can be moved. */
  private cased(piece: string): string {
    return this.flags.includes('i') ? `(?i:${piece})` : piece;
  }

  /** The file's encoding is not known here, so a Latin-1 letter matches in either encoding. */
  private literal(character: string): string {
    const code = character.codePointAt(0) ?? 0;
    if (code < 0x80) return this.cased(byte(code));
    return `(?:${this.inOrder(utf8(character))}${code <= 0xff ? `|${byte(code)}` : ''})`;
  }

  private special(letter: string): string | undefined {
    return OUTSIDE_CLASSES[letter]?.[this.backwards ? 1 : 0];
  }

  /** Moves past a match of a sticky expression. */
  private take(expression: RegExp): RegExpExecArray | null {
    expression.lastIndex = this.position;
    const match = expression.exec(this.source);
    if (match) this.position = expression.lastIndex;
    return match;
  }

  private next(): string {
    return this.take(/./suy)?.[0] ?? '';
  }

  private quantifier(repeatable: boolean): string | undefined {
    const sign = this.take(/[*+?]/y)?.[0];
    if (sign !== undefined && !repeatable) {
      throw new InvalidValue(`"${sign}" has nothing to repeat; write \\${sign} for the character itself`);
    }
    const counts = sign ?? (repeatable ? this.take(/\{ ?(?:\d+ ?(?:, ?\d*)?|, ?\d+) ?\}/y)?.[0] : undefined);
    if (counts === undefined) return undefined;
    if (this.take(/\+/y)) throw notLinear('a possessive quantifier');
    // Whether there is a match does not depend on greed.
    this.take(/\?/y);
    return counts.replaceAll(' ', '').replace('{,', '{0,');
  }

  /** One piece as a rule. Quoted text gives several, and a change of flags none. */
  private elements(): string[] {
    const quoted = this.take(/\\Q(.*?)(?:\\E|$)/sy)?.[1];
    if (quoted !== undefined) return [...quoted].map((character) => this.literal(character));
    return this.take(/\(/y) ? this.group() : [this.element()];
  }

  private element(): string {
    const character = this.next();
    if (character === '\\') return this.escape();
    if (character === '[') return this.cased(this.characterClass());
    if (character === '.') return this.flags.includes('s') ? '(?s:.)' : '.';
    if (character !== '^' && character !== '$') return this.literal(character);
    if (this.flags.includes('m')) return (character === '^') === this.backwards ? '(?m:$)' : '(?m:^)';
    if (character === '$' && this.take(/\\n(?![*+?{])/y))
      return this.inOrder(['\\n', this.special('z') ?? '']);
    return this.special(character === '^' ? 'A' : 'Z') ?? '';
  }

  private group(): string[] {
    for (const [start, what] of NOT_LINEAR) if (this.take(start)) throw notLinear(what);
    const outerFlags = this.flags;
    const [, behind, sense] = this.take(/\?(<)?([=!])/y) ?? [];
    if (sense !== undefined) this.looks.add(behind === undefined ? 'ahead' : 'behind');
    else if (this.flagChange() === ')') return [];
    if (++this.depth > DEEPEST_NESTING)
      throw new InvalidValue(`groups are nested more than ${DEEPEST_NESTING} deep`);
    const inside = this.alternatives();
    if (!this.take(/\)/y)) throw new InvalidValue('a "(" is not closed; write \\( for the character itself');
    this.depth--;
    this.flags = outerFlags;
    return [sense === undefined ? `(?:${inside})` : `(?:(?<${sense}${inside}))`];
  }

  /** Reads the start of a group. Gives ")" if it was only a change of flags, as in `(?i)`. */
  private flagChange(): string | undefined {
    const [, reset, on = '', off = '', end] =
      this.take(/\?(\^)?([imsxnadlup]*)(?:-([imsxn]*))?([:)])/y) ?? [];
    if (end === undefined && !this.take(/\?(?:P?<\w+>|'\w+'|\|)|(?!\?)/y)) {
      throw new InvalidValue('"(?" starts no known kind of group');
    }
    const wanted = reset === undefined ? this.flags + on : on;
    this.flags = [...'imsx'].filter((flag) => wanted.includes(flag) && !off.includes(flag)).join('');
    return end;
  }

  private escape(): string {
    if (this.take(/[1-9](?![0-7]{2})|[gk]/y)) throw notLinear('a backreference');
    if (this.take(/X|[bB]\{|N\{[^\d,]/y))
      throw new InvalidValue('it is matched against bytes, which have no Unicode meaning');
    const special = this.special(this.source.charAt(this.position));
    if (special !== undefined) {
      this.position++;
      return special;
    }
    const set = this.escapedSet();
    return set === undefined
      ? this.cased(this.escapedCharacter((character) => this.literal(character)))
      : `[${set}]`;
  }

  private escapedSet(): string | undefined {
    const name = this.take(/[dwshv]|p(?:\w|\{\^?\w+\})/iy)?.[0];
    return name === undefined ? undefined : (SETS[name] ?? `\\${name}`);
  }

  private escapedCharacter(asItself: (character: string) => string): string {
    const hex = this.take(/x(?:\{ *([\da-fA-F]+) *\}|([\da-fA-F]{0,2}))/y);
    if (hex) return byte(parseInt(`0${hex[1] ?? hex[2]}`, 16));
    const octal = this.take(/o\{([0-7]+)\}|([0-7]{1,3})/y);
    if (octal) return byte(parseInt(octal[1] ?? octal[0], 8));
    const control = this.take(/c([ -~])/y)?.[1];
    if (control !== undefined) return byte(control.toUpperCase().charCodeAt(0) ^ 0x40);
    const character = this.next();
    if (character === '')
      throw new InvalidValue('it ends with a backslash; write \\\\ for the character itself');
    const code = CONTROL_ESCAPES[character];
    return code === undefined ? asItself(character) : byte(code);
  }

  private characterClass(): string {
    let result = this.take(/\^/y) ? '[^' : '[';
    // A "]" that comes first is a member.
    do {
      const first = this.classMember();
      result += first.text;
      if (first.isSet || !this.take(/-(?!\])/y)) continue;
      const last = this.classMember();
      result += `${last.isSet ? '\\-' : '-'}${last.text}`;
    } while (!this.take(/\]/y));
    return `${result}]`;
  }

  private classMember(): { text: string; isSet: boolean } {
    const named = this.take(/\[:\^?[a-z]+:\]/y)?.[0];
    if (named !== undefined) return { text: named, isSet: true };
    const character = this.next();
    if (character === '') throw new InvalidValue('a "[" is not closed; write \\[ for the character itself');
    if (character !== '\\') return { text: utf8(character).join(''), isSet: false };
    if (this.take(/b/y)) return { text: byte(8), isSet: false };
    const set = this.escapedSet();
    return {
      text: set ?? this.escapedCharacter((itself) => utf8(itself).join('')),
      isSet: set !== undefined,
    };
  }
}
