import { Diagnostics } from '../../util/diagnostic.js';

/** A value that cannot be read. The message completes "FILE:LINE: ". */
export class InvalidValue extends Error {}

/** Ways of typing that are read as meant, although ldirectord would refuse them. */
const HABITS = {
  case: 'capital letters in a keyword',
  comment: 'this comment',
  hash: 'a # inside quotes',
  indent: 'this indentation',
  gap: 'a block that goes on after a break',
  quotes: 'these quotes',
  unquoted: 'a value without double quotes',
  empty: 'an empty value',
  spelling: 'this spelling of the value',
} as const;

export type Habit = keyof typeof HABITS;

/** Past this many errors, the file is something else, and reading on would only take time. */
const MOST_ERRORS = 1000;

export class Findings extends Diagnostics {
  private readonly habits = new Set<Habit>();
  private errors = 0;

  get hasTooManyErrors(): boolean {
    return this.errors > MOST_ERRORS;
  }

  override error(line: number, message: string): void {
    this.errors++;
    super.error(line, message);
  }

  /** Warns of each habit once, as it tends to run through a whole file. */
  warnOfHabit(line: number, habit: Habit): void {
    if (this.habits.has(habit)) return;
    this.habits.add(habit);
    this.warning(line, `read as meant, but ldirectord would refuse ${HABITS[habit]}`);
  }

  /** Gives what `read` gives, or reports why it could not. */
  attempt<Value>(line: number, read: () => Value): Value | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof InvalidValue)) throw error;
      this.error(line, error.message);
      return undefined;
    }
  }
}
