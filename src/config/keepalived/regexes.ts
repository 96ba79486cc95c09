import type { Pattern } from '../../checks/public/probe.js';
import { Patterns } from '../ldirectord/patterns.js';
import type { Block } from './block.js';
import type { Findings, Place } from './findings.js';
import { splitEscapedWords } from './words.js';

const FLAGS: Readonly<Record<string, string>> = { caseless: 'i', dotall: 's', multiline: 'm', extended: 'x' };
/** These change how PCRE2 works, but not whether a pattern matches. */
const HARMLESS = /^(?:auto_callout|dupnames|never_\w+|no_\w+|ungreedy|use_offset_limit|alt_verbnames)$/;

/** The `regex` lines of one file. PCRE2's syntax is Perl's, so they go the way of ldirectord's `receive`. */
export class Regexes {
  /** `Patterns` knows a place by one number, which is an index into this. */
  private readonly places: Place[] = [];
  private readonly patterns: Patterns;

  constructor(private readonly findings: Findings) {
    this.patterns = new Patterns({
      error: (index, message) => this.places[index] && findings.error(this.places[index], message),
    });
  }

  /** The pattern of a `url` block, if it has one. */
  read(url: Block): Pattern | undefined {
    const statement = url.last('regex');
    if (!statement) return undefined;
    const [, text = ''] = splitEscapedWords(statement.text);
    if (/(?<!\\)\\[dDsSwWB.]/.test(statement.text))
      this.findings.advice(
        statement,
        'as in keepalived, a single backslash is removed from the pattern; write two',
      );
    let flags = '';
    for (const options of url.all('regex_options')) {
      for (const option of options.values) {
        if (Object.hasOwn(FLAGS, option)) flags += FLAGS[option];
        else if (!HARMLESS.test(option))
          this.findings.lacking(options, `regex_options ${option.slice(0, 40)}`);
      }
    }
    return this.patterns.translate(
      flags && text ? `(?${flags})${text}` : text,
      this.places.push(statement) - 1,
    );
  }

  compile(): Promise<void> {
    return this.patterns.compile();
  }
}
