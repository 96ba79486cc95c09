import { createRequire } from 'node:module';
import type * as Levenshtein from 'fastest-levenshtein';
import { readable } from './decode.js';
import { withReservedDescriptors } from './load-module.js';
import { hideSecretsOfLine } from './secrets.js';
import { colourCodesIn, printable } from './text.js';

export interface Diagnostic {
  readonly severity: 'error' | 'warning' | 'note';
  readonly file: string;
  /** From 1. A fault of the whole file is reported at line 1. */
  readonly line: number;
  /** The cause and, where one is known, what to write instead. It never quotes a secret. */
  readonly message: string;
}

/** What reading a file gives. `value` is undefined exactly when a diagnostic is an error. */
export interface Parsed<Value> {
  readonly value: Value | undefined;
  readonly diagnostics: readonly Diagnostic[];
}

export function formatDiagnostic({ severity, file, line, message }: Diagnostic): string {
  return printable(`${file}:${line}: ${severity === 'error' ? '' : `${severity}: `}${message}`);
}

/** `; did you mean "x"?` for a likely misspelling of a known word, or nothing. */
export function didYouMean(word: string, known: readonly string[]): string {
  if (word.length > 64 || known.length === 0) return '';
  // Every command loads this file, and few need the package.
  const { closest, distance } = withReservedDescriptors(
    () => createRequire(import.meta.url)('fastest-levenshtein') as typeof Levenshtein,
  );
  const nearest = closest(word, known);
  return distance(word, nearest) <= Math.max(2, word.length / 3) ? `; did you mean "${nearest}"?` : '';
}

const MOST_OF_ONE_SEVERITY = 200;

/** Collects the diagnostics of one file, so that all are reported at once. */
export class Diagnostics {
  private readonly found: Diagnostic[] = [];
  private readonly counts = { error: 0, warning: 0, note: 0 };

  private lines: readonly string[] | undefined;

  /** With the file's `text`, what may be a secret in a line is kept out of the messages about it. */
  constructor(
    readonly file: string,
    private readonly text = '',
  ) {}

  error(line: number, message: string): void {
    this.add('error', line, message);
  }

  warning(line: number, message: string): void {
    this.add('warning', line, message);
  }

  note(line: number, message: string): void {
    this.add('note', line, message);
  }

  get failed(): boolean {
    return this.counts.error > 0;
  }

  finish<Value>(value: Value | undefined): Parsed<Value> {
    return {
      value: this.failed ? undefined : value,
      diagnostics: this.found.toSorted((a, b) => a.line - b.line),
    };
  }

  private add(severity: Diagnostic['severity'], line: number, message: string): void {
    const count = ++this.counts[severity];
    if (count > MOST_OF_ONE_SEVERITY + 1) return;
    const lines = (this.lines ??= readable(this.text).split('\n'));
    const cause = severity === 'error' ? colourCodesIn(lines[line - 1] ?? '') : undefined;
    const text =
      count > MOST_OF_ONE_SEVERITY
        ? `further ${severity}s are not shown`
        : (cause ?? hideSecretsOfLine(message, lines, line));
    this.found.push({ severity, file: this.file, line, message: text });
  }
}
