import { dirname, isAbsolute, join } from 'node:path';
import type { IncludeReader } from '../../model/config.js';
import { errorMessage, excerpt } from '../../util/text.js';
import { StopReading, type Findings, type Place } from './findings.js';

const MOST_ALTERNATIVES = 1000;
const MOST_PATTERNS = 20_000;
/** The last letter of `includem` and its like, by the option of `include_check` that it stands for. */
const CHECKS: Readonly<Record<string, string>> = {
  read: 'r',
  match: 'm',
  wildcard_match: 'w',
  brace_match: 'b',
};

/** Finds the files of `include` lines. */
export class Includes {
  private checks = new Set<string>();
  private patterns = 0;

  constructor(
    private readonly reader: IncludeReader,
    private readonly findings: Findings,
  ) {}

  /** Takes the options of `include_check`. */
  setChecks(options: readonly string[]): void {
    if (!/^[+-]/.test(options[0] ?? '')) this.checks = new Set(options.length === 0 ? 'a' : '');
    for (const option of options) {
      const letter = CHECKS[option.replace(/^[+-]/, '')] ?? '';
      if (option.startsWith('-')) this.checks.delete(letter);
      else this.checks.add(letter);
    }
  }

  /** `letter` is what follows `include` in the keyword. */
  async find(pattern: string, letter: string, place: Place): Promise<string[]> {
    const asks = (check: string): boolean =>
      [check, 'a'].some((each) => letter === each || this.checks.has(each));
    const files: string[] = [];
    let missesOne = false;
    for (const each of expandBraces(pattern, place)) {
      if (++this.patterns > MOST_PATTERNS)
        throw new StopReading(place, `there are more than ${MOST_PATTERNS} includes`);
      const found = await this.reader
        .match(isAbsolute(each) ? each : join(escaped(dirname(place.file)), each))
        .catch((error: unknown) => {
          throw new StopReading(place, `cannot look for ${excerpt(each)}: ${errorMessage(error)}`);
        });
      missesOne ||= found.length === 0;
      files.push(...found);
    }
    if (!missesOne) return files;
    const isError =
      (files.length === 0 && asks(/[*?[]/.test(pattern) ? 'w' : 'm')) || (asks('b') && pattern.includes('{'));
    const message = `no file matches ${files.length > 0 ? 'a part of ' : ''}${excerpt(pattern)}`;
    this.findings.add(isError ? 'error' : 'warning', place, message);
    return files;
  }
}

function escaped(folder: string): string {
  return folder.replace(/[*?[\\]/g, '\\$&');
}

/** `a{b,c}` is `ab` and then `ac`. */
function expandBraces(pattern: string, place: Place): string[] {
  const [waiting, done] = [[pattern], new Set<string>()];
  for (let next = waiting.pop(), steps = 0; next !== undefined; next = waiting.pop()) {
    const group = /\{([^{}]*)\}/.exec(next);
    if (++steps > MOST_ALTERNATIVES)
      throw new StopReading(place, `the braces give more than ${MOST_ALTERNATIVES} patterns`);
    if (!group) {
      done.add(next);
      continue;
    }
    const [before, after] = [next.slice(0, group.index), next.slice(group.index + group[0].length)];
    for (const choice of (group[1] ?? '').split(',').reverse()) waiting.push(before + choice + after);
  }
  return [...done];
}
