import { randomInt } from 'node:crypto';
import { dirname, resolve } from 'node:path';
import type { ConfigEnvironment } from '../../model/config.js';
import { Pacer } from '../../util/pacer.js';
import { StopReading, type Findings, type Place } from './findings.js';
import { Includes } from './includes.js';
import { readLoop } from './loops.js';
import { conditionAfterBrace, splitWords, trimBlanks, withoutComment } from './words.js';

const DEEPEST_INCLUDE = 16;
const MOST_FILES = 10_000;
const DEEPEST_EXPANSION = 32;
const MOST_LINES = 1_000_000;
const MOST_CHARACTERS = 64 * 1024 * 1024;
const LONGEST_LINE = 65_536;
const MOST_SUBSTITUTIONS = 1000;
/** keepalived reads no more of a line. */
const KEEPALIVED_LINE_BYTES = 1023;

const DEFINITION = /^\$([A-Za-z_]\w*)=(.*)/s;
const PARAMETER = /\$\{([A-Za-z_]\w*)(?: ([^${}]*))?\}|\$([A-Za-z_]\w*)(?=\s|$)/g;

/** Resolves includes, conditions, parameters and loops, and hands on the plain lines that result. */
export class Expander {
  private readonly parameters = new Map<string, string>();
  private readonly includes: Includes;
  /** The files that are being read, the outermost first. */
  private readonly open: string[] = [];
  private readonly pacer = new Pacer();
  private files = 0;
  private lines = 0;
  private characters = 0;

  constructor(
    private readonly environment: ConfigEnvironment,
    private readonly findings: Findings,
    private readonly onLine: (text: string, place: Place) => void,
  ) {
    this.includes = new Includes(environment.includes, findings);
    if (environment.needsAllIncludes) this.includes.setChecks([]);
  }

  /** Throws StopReading. */
  async readFile(file: string, content: string): Promise<void> {
    this.findings.addFile(file, content);
    this.open.push(resolve(file));
    const lines = content.split('\n', MOST_LINES + 1);
    for (let index = 0; index < lines.length; index++) {
      if (this.pacer.isDue) await this.pacer.pause();
      const place = { file, line: index + 1 };
      let text = this.uncommented(lines[index] ?? '', place);
      if (text.endsWith('\\') && /^(?:@\S+\s+)*\$\w+=/.test(text)) {
        const parts = [text];
        while (parts.at(-1)?.endsWith('\\') && index + 1 < lines.length)
          parts.push(this.uncommented(lines[++index] ?? '', { file, line: index + 1 }));
        text = parts.map((part) => trimBlanks(part.replace(/\\$/, ''))).join('\n');
      }
      if (/^~|^include|[$@]/.test(text)) await this.expand(text, place, 0);
      else if (text !== '') this.onLine(text, place);
    }
    this.open.pop();
  }

  private uncommented(line: string, place: Place): string {
    this.count(line, place);
    if (line.length > LONGEST_LINE)
      throw new StopReading(place, `the line has more than ${LONGEST_LINE} characters`);
    const { text, cutsWord } = withoutComment(line);
    if (cutsWord)
      this.findings.advice(place, 'a # or ! within a word starts a comment; put the value in double quotes');
    if (text.length > KEEPALIVED_LINE_BYTES)
      this.findings.warning(
        place,
        `read whole, but keepalived reads only ${KEEPALIVED_LINE_BYTES} bytes of a line`,
      );
    return text;
  }

  private count(text: string, place: Place): void {
    this.characters += text.length;
    if (++this.lines > MOST_LINES || this.characters > MOST_CHARACTERS)
      throw new StopReading(
        place,
        `with includes, loops and parameters, there are more than ${MOST_LINES} lines or 64 MiB`,
      );
  }

  private async expand(line: string, place: Place, depth: number): Promise<void> {
    if (depth > DEEPEST_EXPANSION)
      throw new StopReading(place, `loops and definitions nest more than ${DEEPEST_EXPANSION} deep`);
    let text = line;
    for (let steps = 0; ; steps++) {
      if (this.pacer.isDue) await this.pacer.pause();
      this.guardSteps(steps, text, place);
      const condition = /^@(\^?)([^\s$]*)(?:\s+|$)/.exec(text);
      if (condition) {
        if ((condition[2] === this.environment.hostId) === (condition[1] === '^')) return;
        text = text.slice(condition[0].length);
        continue;
      }
      const [, name, value = ''] = DEFINITION.exec(text) ?? [];
      if (name !== undefined) return void this.parameters.set(name, value.trimStart());
      const [head, kind, inside = ''] = /^~(SEQx?|LST)[ \t]*\(([^)]*)\)[ \t]*/.exec(text) ?? [];
      if (head !== undefined && kind !== undefined)
        return this.loop(kind, inside, text.slice(head.length), place, depth);
      const substituted = this.substituteFirst(text, place);
      if (substituted === undefined) break;
      if (substituted.includes('\n')) return this.expandEach(substituted.split('\n'), place, depth);
      text = trimBlanks(substituted);
    }
    const [, letter, pattern = ''] = /^include([rmwba]?)[ \t]+(.*)/.exec(text) ?? [];
    if (letter !== undefined) return this.include(pattern.replace(/^"(.*)"$/, '$1'), letter, place);
    if (text.startsWith('include_check')) this.includes.setChecks(splitWords(text).slice(1));
    const condition = conditionAfterBrace(text);
    if (condition !== undefined) {
      this.onLine(text.slice(0, condition), place);
      return this.expand(text.slice(condition), place, depth + 1);
    }
    if (text.startsWith('~'))
      this.findings.error(place, 'a line that starts with ~ needs SEQ(...), SEQx(...) or LST(...)');
    else if (text !== '') this.onLine(text, place);
  }

  private async expandEach(lines: readonly string[], place: Place, depth: number): Promise<void> {
    for (const line of lines) {
      this.count(line, place);
      await this.expand(trimBlanks(line), place, depth + 1);
    }
  }

  private guardSteps(steps: number, text: string, place: Place): void {
    this.characters += text.length;
    if (steps > MOST_SUBSTITUTIONS || this.characters > MOST_CHARACTERS)
      throw new StopReading(
        place,
        `the line takes more than ${MOST_SUBSTITUTIONS} substitutions or 64 MiB; does a parameter name itself?`,
      );
  }

  private async loop(
    kind: string,
    written: string,
    body: string,
    place: Place,
    depth: number,
  ): Promise<void> {
    let inside = written;
    for (
      let next: string | undefined = inside, steps = 0;
      next !== undefined;
      next = this.substituteFirst(next, place)
    )
      this.guardSteps(steps++, (inside = next), place);
    const loop = readLoop(kind, inside);
    if (!loop) {
      const form = kind === 'LST' ? 'NAME, VALUE, ...' : 'NAME, START, STEP, END';
      return this.findings.error(
        place,
        `cannot read this loop, so its lines would be lost; write ~${kind}(${form})`,
      );
    }
    for (const values of loop.rounds) {
      this.count(loop.names.join(''), place);
      loop.names.forEach((name, index) => this.parameters.set(name, values[index] ?? ''));
      await this.expand(body, place, depth + 1);
    }
  }

  /** Undefined if the text names no parameter that is defined. */
  private substituteFirst(text: string, place: Place): string | undefined {
    for (const { 0: found, 1: braced, 2: options, 3: bare, index } of text.matchAll(PARAMETER)) {
      const name = braced ?? bare ?? '';
      const value =
        this.builtIn(name, options, place) ?? (options === undefined ? this.parameters.get(name) : undefined);
      if (value !== undefined) return text.slice(0, index) + value + text.slice(index + found.length);
    }
    return undefined;
  }

  private builtIn(name: string, options: string | undefined, place: Place): string | undefined {
    if (name === '_PWD') return dirname(resolve(place.file));
    if (name === '_INSTANCE') return this.environment.hostId;
    if (name === '_HASH') return '#';
    if (name === '_BANG') return '!';
    if (name === '_ENV' && options !== undefined) return String(process.env[options.trim()] ?? '');
    if (name !== '_RANDOM') return undefined;
    const [least = 0, most = 32_767] = (options?.match(/\d{1,9}/g) ?? []).map(Number);
    return String(randomInt(least, Math.max(least, most) + 1));
  }

  private async include(pattern: string, letter: string, place: Place): Promise<void> {
    for (const file of await this.includes.find(pattern, letter, place)) {
      if (this.open.includes(resolve(file))) throw new StopReading(place, `${file} includes itself`);
      if (this.open.length > DEEPEST_INCLUDE)
        throw new StopReading(place, `includes nest more than ${DEEPEST_INCLUDE} deep`);
      if (++this.files > MOST_FILES)
        throw new StopReading(place, `more than ${MOST_FILES} files are included`);
      const { value, diagnostics } = await this.environment.includes.read(file);
      for (const found of diagnostics) this.findings.add(found.severity, found, found.message);
      if (value === undefined) throw new StopReading(place, `cannot include ${file}`);
      await this.readFile(file, value);
    }
  }
}
