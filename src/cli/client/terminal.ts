import { formatDuration } from '../../util/duration.js';
import { printable } from '../../util/text.js';

const CODES = { bold: '1', dim: '2', good: '32', bad: '1;31', warn: '33', note: '36' } as const;
export type Tone = keyof typeof CODES;

/** A piece of a line. Its text may come from anywhere, as it is escaped when it is shown. */
export type Span = string | readonly [text: string, tone: Tone | undefined];
export type Line = readonly Span[];

const textOf = (span: Span): string => printable(typeof span === 'string' ? span : span[0]);
const toneOf = (span: Span): Tone | undefined => (typeof span === 'string' ? undefined : span[1]);

/** Follows NO_COLOR, FORCE_COLOR and TERM=dumb. */
export function wantsColour(stream: { readonly isTTY?: boolean }, env = process.env): boolean {
  if (env.FORCE_COLOR !== undefined) return env.FORCE_COLOR !== '0';
  return stream.isTTY === true && !env.NO_COLOR && env.TERM !== 'dumb';
}

/** The line as it is printed, cut off at `width` characters. */
export function paint(line: Line, colour: boolean, width = Infinity): string {
  let room = width;
  const painted = line.map((span) => {
    const [text, tone] = [textOf(span).slice(0, room), toneOf(span)];
    room -= text.length;
    return colour && tone && text ? `\x1b[${CODES[tone]}m${text}\x1b[0m` : text;
  });
  return painted.join('').trimEnd();
}

/** The spans that are there, with `gap` between them. */
export function joined(spans: readonly (Span | false | null | undefined)[], gap = '  '): Line {
  const shown = spans.filter((span): span is Span => Boolean(span && textOf(span)));
  return shown.flatMap((span, index) => (index === 0 ? [span] : [gap, span]));
}

/** One long name must not push every row off the screen. */
const WIDEST_COLUMN = 48;

/** Gives a function that lines up a row with all of `rows`. `sides` has an `r` for each column of numbers. */
export function columns(rows: readonly Line[], sides = ''): (row: Line) => Line {
  const widths: number[] = [];
  for (const row of rows) {
    row.forEach((cell, index) => {
      widths[index] = Math.min(WIDEST_COLUMN, Math.max(widths[index] ?? 0, textOf(cell).length));
    });
  }
  return (row) =>
    row.flatMap((cell, index) => {
      const padding = ' '.repeat(Math.max(0, (widths[index] ?? 0) - textOf(cell).length));
      return sides[index] === 'r' ? ['  ', padding, cell] : ['  ', cell, padding];
    });
}

/** An indented table under dim headings. */
export function table(headings: readonly string[], rows: readonly Line[], sides?: string): Line[] {
  const all = [headings.map((heading): Span => [heading, 'dim']), ...rows];
  return all.map(columns(all, sides));
}

/** A length of time, to the second. */
export function roughly(ms: number): string {
  return ms < 1000 ? '0s' : formatDuration(ms - (ms % 1000));
}
