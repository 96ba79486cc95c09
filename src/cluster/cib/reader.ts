import { parseBoolean } from '../../util/boolean.js';
import type { Diagnostics } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';
import { oneOf, parseRole, parseScore } from '../placement/values.js';
import type { ResourceRole } from '../public/resources.js';
import { MOST_ELEMENTS, type XmlElement } from './xml.js';

/** Reads the values of attributes, and reports the wrong ones at their line. */
export class CibReader {
  private readonly byId = new Map<string, XmlElement>();
  private visits = 0;

  constructor(
    configuration: XmlElement,
    private readonly diagnostics: Diagnostics,
    private readonly lenient: boolean,
    /** Wall time. */
    readonly now: number,
  ) {
    this.index(configuration);
  }

  lineOf(id: string): number {
    return this.byId.get(id)?.line ?? 1;
  }

  error({ line }: Pick<XmlElement, 'line'>, message: string): void {
    this.diagnostics.error(line, message);
  }

  warn({ line }: Pick<XmlElement, 'line'>, message: string): void {
    this.diagnostics.warning(line, message);
  }

  /** An error that a running cluster refuses, although a placement can be computed in spite of it. */
  errorUnlessLenient(at: Pick<XmlElement, 'line'>, message: string): void {
    if (this.lenient) this.warn(at, message);
    else this.error(at, message);
  }

  /** The element itself, or the one that its `id-ref` names. References can multiply, so they are counted. */
  follow(from: XmlElement): XmlElement {
    const nothing = { ...from, children: [] };
    if (++this.visits > 2 * MOST_ELEMENTS) {
      this.error(
        from,
        `with its id-ref attributes spelled out, the CIB has more than ${MOST_ELEMENTS} elements`,
      );
      return nothing;
    }
    const id = from.attributes['id-ref'];
    if (id === undefined) return from;
    const target = this.byId.get(id);
    if (target?.name === from.name) return target;
    this.errorUnlessLenient(from, `no <${from.name}> has the id "${excerpt(id)}"`);
    return nothing;
  }

  required(from: XmlElement, name: string): string {
    const value = from.attributes[name];
    if (!value) this.error(from, `<${from.name}> needs the attribute "${name}"`);
    return value ?? '';
  }

  value<Value>(
    from: XmlElement,
    name: string,
    expected: string,
    parse: (text: string) => Value | undefined,
  ): Value | undefined {
    const text = from.attributes[name];
    const value = text === undefined ? undefined : parse(text.trim());
    if (text !== undefined && value === undefined)
      this.errorUnlessLenient(from, `${name} is "${excerpt(text)}", but must be ${expected}`);
    return value;
  }

  score(from: XmlElement): number | undefined {
    return this.value(from, 'score', 'a whole number, INFINITY or -INFINITY', parseScore);
  }

  flag(from: XmlElement, name: string): boolean | undefined {
    return this.value(from, name, 'true or false', parseBoolean);
  }

  role(from: XmlElement, name = 'role'): ResourceRole | undefined {
    return this.value(from, name, 'Started, Stopped, Promoted or Unpromoted', parseRole);
  }

  word<Word extends string>(from: XmlElement, name: string, words: readonly Word[]): Word | undefined {
    return this.value(from, name, `one of ${words.join(', ')}`, (text) => oneOf(text, words));
  }

  private index(at: XmlElement): void {
    const { id } = at.attributes;
    const defines = at.name !== 'resource_ref' && at.name !== 'node';
    if (id !== undefined && defines && !this.byId.has(id)) this.byId.set(id, at);
    for (const child of at.children) this.index(child);
  }
}
