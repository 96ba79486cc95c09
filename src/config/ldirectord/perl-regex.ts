import { Invalid } from './findings.js';

/** Perl's `$`. It takes the final line break with it, which does no harm at the end of a pattern. */
const END = '(?:\\n?\\z)';

const CONTROL_ESCAPES: Readonly<Record<string, number>> = { a: 7, t: 9, n: 10, f: 12, r: 13, e: 27 };
/** The insides of a class for each of Perl's sets, on bytes. */
const SETS: Readonly<Record<string, string>> = {
  ...{ d: '\\d', D: '\\D', w: '\\w', W: '\\W' },
  ...{ s: '\\t-\\r ', S: '\\x00-\\x08\\x0e-\\x1f!-\\xff' },
  ...{ h: '\\t \\xa0', H: '\\x00-\\x08\\n-\\x1f!-\\x9f\\xa1-\\xff' },
  ...{ v: '\\n-\\r\\x85', V: '\\x00-\\t\\x0e-\\x84\\x86-\\xff' },
};
const OUTSIDE_CLASSES: Readonly<Record<string, string>> = {
  ...{ A: '\\A', G: '\\A', z: '\\z', Z: END, b: '\\b', B: '\\B', K: '', E: '' },
  ...{ N: '[^\\n]', R: '(?:\\r\\n|[\\n-\\r\\x85])' },
};
const NOT_LINEAR: readonly (readonly [RegExp, string])[] = [
  [/\?[=!]/y, 'a lookahead'],
  [/\?<[=!]/y, 'a lookbehind'],
  [/\?>/y, 'an atomic group'],
  [/\?P=/y, 'a backreference'],
  [/\?\(/y, 'a conditional'],
  [/\?\??\{/y, 'embedded code'],
  [/\?(?:[+-]?\d|R|&|P>)/y, 'recursion'],
  [/\*\w/y, 'a backtracking verb'],
];

interface Flags {
  readonly multiline: boolean;
  readonly extended: boolean;
}

/** A Perl pattern in RE2 syntax, for matching bytes. Throws `Invalid` with what is wrong or cannot be done. */
export function perlToRe2(pattern: string): string {
  return new Translation(pattern).run();
}

function notLinear(what: string): Invalid {
  return new Invalid(
    `it has ${what}, which cannot be matched in linear time; rewrite it, or use checktype=external`,
  );
}

function byte(code: number): string {
  if (code > 0xff)
    throw new Invalid('it is matched against bytes, so a character code must be at most \\xff');
  const character = String.fromCharCode(code);
  if (/[\w ]/.test(character)) return character;
  return code > 0x20 && code < 0x7f ? `\\${character}` : `\\x${code.toString(16).padStart(2, '0')}`;
}

function utf8(character: string): string {
  return [...Buffer.from(character)].map(byte).join('');
}

/** The file's encoding is not known here, so a Latin-1 letter matches in either encoding. */
function literal(character: string): string {
  const code = character.codePointAt(0) ?? 0;
  if (code < 0x80) return byte(code);
  return `(?:${utf8(character)}${code <= 0xff ? `|${byte(code)}` : ''})`;
}

class Translation {
  private position = 0;
  private flags: Flags = { multiline: false, extended: false };
  private readonly outerFlags: Flags[] = [];
  private repeatable = false;

  constructor(private readonly source: string) {}

  run(): string {
    let result = '';
    while (this.position < this.source.length) {
      if (this.take(/\(\?#[^)]*\)/y) || (this.flags.extended && this.take(/\s+|#.*/y))) continue;
      result += this.quantifier() ?? this.element();
    }
    if (this.outerFlags.length > 0)
      throw new Invalid('a "(" is not closed; write \\( for the character itself');
    return result;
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

  private quantifier(): string | undefined {
    const sign = this.take(/[*+?]/y)?.[0];
    if (sign !== undefined && !this.repeatable) {
      throw new Invalid(`"${sign}" has nothing to repeat; write \\${sign} for the character itself`);
    }
    const counts =
      sign ?? (this.repeatable ? this.take(/\{ ?(?:\d+ ?(?:, ?\d*)?|, ?\d+) ?\}/y)?.[0] : undefined);
    if (counts === undefined) return undefined;
    if (this.take(/\+/y)) throw notLinear('a possessive quantifier');
    // Whether there is a match does not depend on greed.
    this.take(/\?/y);
    this.repeatable = false;
    return counts.replaceAll(' ', '').replace('{,', '{0,');
  }

  private element(): string {
    const character = this.next();
    this.repeatable = character !== '|' && character !== '(';
    switch (character) {
      case '\\':
        return this.escape();
      case '[':
        return this.characterClass();
      case '(':
        return this.openGroup();
      case ')':
        return this.closeGroup();
      case '^':
        return this.flags.multiline ? '(?m:^)' : '\\A';
      case '$':
        if (this.flags.multiline) return '(?m:$)';
        return this.take(/\\n(?![*+?{])/y) ? '\\n\\z' : END;
      case '.':
      case '|':
        return character;
      default:
        return literal(character);
    }
  }

  private openGroup(): string {
    for (const [start, what] of NOT_LINEAR) if (this.take(start)) throw notLinear(what);
    const [, reset, on = '', off = '', end] =
      this.take(/\?(\^)?([imsxnadlup]*)(?:-([imsxn]*))?([:)])/y) ?? [];
    if (end !== ')') this.outerFlags.push(this.flags);
    if (end === undefined) {
      if (!this.take(/\?(?:P?<\w+>|'\w+'|\|)|(?!\?)/y))
        throw new Invalid('"(?" starts no known kind of group');
      return '(?:';
    }
    const cleared = reset === undefined ? off : 'imsx';
    const state = (flag: string, before: boolean): boolean =>
      on.includes(flag) || (before && !cleared.includes(flag));
    this.flags = { multiline: state('m', this.flags.multiline), extended: state('x', this.flags.extended) };
    const set = ['i', 's'].filter((flag) => on.includes(flag)).join('');
    const unset = ['i', 's'].filter((flag) => !on.includes(flag) && cleared.includes(flag)).join('');
    const changes = unset === '' ? set : `${set}-${unset}`;
    return changes === '' && end === ')' ? '' : `(?${changes}${end}`;
  }

  private closeGroup(): string {
    const outer = this.outerFlags.pop();
    if (!outer) throw new Invalid('a ")" closes nothing; write \\) for the character itself');
    this.flags = outer;
    return ')';
  }

  private escape(): string {
    if (this.take(/[1-9](?![0-7]{2})|[gk]/y)) throw notLinear('a backreference');
    const quoted = this.take(/Q(.*?)(?:\\E|$)/sy)?.[1];
    if (quoted !== undefined) return [...quoted].map(literal).join('');
    if (this.take(/X|[bB]\{|N\{[^\d,]/y))
      throw new Invalid('it is matched against bytes, which have no Unicode meaning');
    const special = OUTSIDE_CLASSES[this.source.charAt(this.position)];
    if (special !== undefined) {
      this.position++;
      return special;
    }
    const set = this.escapedSet();
    return set === undefined ? this.escapedCharacter(literal) : `[${set}]`;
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
    if (character === '') throw new Invalid('it ends with a backslash; write \\\\ for the character itself');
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
    if (character === '') throw new Invalid('a "[" is not closed; write \\[ for the character itself');
    if (character !== '\\') return { text: utf8(character), isSet: false };
    if (this.take(/b/y)) return { text: byte(8), isSet: false };
    const set = this.escapedSet();
    return { text: set ?? this.escapedCharacter(utf8), isSet: set !== undefined };
  }
}
