import { isDeepStrictEqual } from 'node:util';
import { DIRECTIVES, type DirectiveName, type ValueOf } from './directives.js';
import type { Statement } from './statements.js';

interface Setting {
  readonly value: unknown;
  readonly line: number;
  used: boolean;
}

/** The directives of one virtual, or the global ones. It remembers which were asked for. */
export class Scope {
  private readonly settings = new Map<DirectiveName, Setting>();

  constructor(readonly globals?: Scope) {}

  /** Reads a statement. Of two with the same key, the later one counts. */
  add(statement: Statement): void {
    const { line, findings } = statement;
    const key = statement.key as DirectiveName;
    const value = findings.attempt(line, () => DIRECTIVES[key](statement));
    if (value === undefined) return;
    const earlier = this.settings.get(key);
    if (earlier && !isDeepStrictEqual(earlier.value, value)) {
      findings.warning(line, `${key} replaces the value on line ${earlier.line}`);
    }
    this.settings.set(key, { value, line, used: false });
  }

  own<Key extends DirectiveName>(key: Key): ValueOf<Key> | undefined {
    const setting = this.settings.get(key);
    if (setting) setting.used = true;
    return setting?.value as ValueOf<Key> | undefined;
  }

  /** The virtual's value, or else the global one. */
  get<Key extends DirectiveName>(key: Key): ValueOf<Key> | undefined {
    return this.own(key) ?? this.globals?.own(key);
  }

  /** The line of the value that `get` gives. */
  lineOf(key: DirectiveName): number {
    return this.settings.get(key)?.line ?? this.globals?.lineOf(key) ?? 1;
  }

  unused(): DirectiveName[] {
    return [...this.settings].filter(([, { used }]) => !used).map(([key]) => key);
  }
}
