import { loadModule } from '../util/load-module.js';
import { errorMessage, excerpt } from '../util/text.js';
import type { Attempt } from './attempt.js';
import type * as Thread from './match-thread.js';
import type { Pattern } from './public/probe.js';
import type * as Regex from './regex.js';
import type { CheckRuntime } from './runtime.js';
import { CheckError, localFailure } from './result.js';

/**
 * Matching takes at worst the text's length times the program's size. A match that may take more steps than this runs
 * on the worker thread.
 */
const MOST_STEPS_HERE = 1_000_000;
const PLAIN_TEXT = /^(?:[^\\.+*?()|[\]{}^$]|\\[^\w])*$/;

/** Whether a reply, read as Latin-1, matches `receive`. It answers at once where it can. */
export function matches(attempt: Attempt, pattern: Pattern, text: string): boolean | Promise<boolean> {
  return attempt.context.runtime.shared(Matcher).test(attempt, pattern, text);
}

export function mismatch(what: string, pattern: Pattern): string {
  return `${what} does not match "${excerpt(pattern.text, 60)}"`;
}

class Matcher {
  /** Most patterns are plain words, and need no engine. */
  private readonly compiled = new WeakMap<Pattern, string | Regex.Program>();
  private thread: Thread.MatchThread | undefined;

  constructor(private readonly runtime: CheckRuntime) {}

  test(attempt: Attempt, pattern: Pattern, text: string): boolean | Promise<boolean> {
    const program = this.compiled.get(pattern);
    if (typeof program === 'string') return text.includes(program);
    if (program && text.length * program.size <= MOST_STEPS_HERE) return program.test(text);
    const answer = program
      ? attempt.pauseDeadlineFor(this.testOnThread(attempt, pattern, text))
      : attempt.pauseDeadlineFor(this.compile(pattern)).then(() => this.test(attempt, pattern, text));
    return answer.catch((error: unknown) => {
      if (error instanceof CheckError) throw error;
      throw localFailure(`cannot match "${excerpt(pattern.text, 60)}": ${errorMessage(error)}`);
    });
  }

  async close(): Promise<void> {
    await this.thread?.close();
  }

  private async compile(pattern: Pattern): Promise<void> {
    const engine =
      PLAIN_TEXT.test(pattern.re2) && !pattern.lookaround
        ? undefined
        : await loadModule<typeof Regex>('./regex.js', import.meta.url);
    if (this.compiled.has(pattern)) return;
    this.compiled.set(pattern, engine?.compilePattern(pattern) ?? pattern.re2.replace(/\\(.)/gs, '$1'));
  }

  private async testOnThread(attempt: Attempt, pattern: Pattern, text: string): Promise<boolean> {
    const { MatchThread } = await loadModule<typeof Thread>('./match-thread.js', import.meta.url);
    this.thread ??= new MatchThread(this.runtime.clock);
    return this.thread.test({ pattern, text }, () => !attempt.ended);
  }
}
