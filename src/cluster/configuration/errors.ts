/** How an edit of the configuration is refused, or warned about. */
import { didYouMean } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';

/** What an edit needs from the front end that asks for it. */
export interface EditContext {
  warn(message: string): void;
  /** Throws `CommandRefused`, or only warns if the user has forced the edit. */
  refuseUnlessForced(message: string): void;
}

/** The command is refused, and nothing has changed. */
export class CommandRefused extends Error {}

export function notFound(what: string, name: string, known: readonly string[]): CommandRefused {
  return new CommandRefused(`there is no ${what} "${excerpt(name)}"${didYouMean(name, known)}`);
}
