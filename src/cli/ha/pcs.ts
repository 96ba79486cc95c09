import { CommandRefused } from '../../cluster/configuration/errors.js';
import { errorMessage, printable } from '../../util/text.js';
import { packageVersion } from '../../util/version.js';
import { parseCommandLine, WrongUsage } from './pcs/arguments.js';
import { checkFlags, findCommand, type CommandMatch } from './pcs/grammar.js';
import { helpText, usageOf } from './pcs/help.js';
import { PcsSession, type Terminal } from './pcs/session.js';

export function main(args: string[]): Promise<number> {
  // This overwrites the arguments that ps shows, among which may be the password of a fence device.
  process.title = 'ballast ha';
  return runPcs(args, {
    out: (text) => process.stdout.write(text),
    error: (text) => process.stderr.write(text),
    connect: async (flags) => (await import('./connect-manager.js')).connectManager(flags),
  });
}

/** Resolves to the exit status, which for any failure is 1, as with pcs. */
export async function runPcs(args: readonly string[], terminal: Terminal): Promise<number> {
  let match: CommandMatch | undefined;
  let session: PcsSession | undefined;
  try {
    const line = parseCommandLine(args);
    const { words, flags } = line;
    const asksHelp = flags.has('--help') || flags.has('-h') || words.slice(0, 2).includes('help');
    if (flags.has('--version')) terminal.out(`${packageVersion()}\n`);
    else if (asksHelp) terminal.out(helpText(words.filter((word) => word !== 'help')));
    else if (words.length === 0) {
      terminal.error(helpText([]));
      return 1;
    } else {
      match = findCommand(words);
      checkFlags(match.command, line);
      session = new PcsSession({ words: words.slice(match.path.length), flags }, terminal);
      const [least, most = Infinity] = match.command.words ?? [0, 0];
      if (session.words.length < least) throw new WrongUsage('an argument is missing');
      if (session.words.length > most) throw new WrongUsage('there are too many arguments');
      await match.command.run(session);
    }
    return session?.status ?? 0;
  } catch (error) {
    const lines = error instanceof CommandRefused ? error.message.split('\n') : [errorMessage(error)];
    for (const text of lines) terminal.error(`Error: ${printable(text)}\n`);
    if (error instanceof WrongUsage && match) terminal.error(`Usage: ${usageOf(match)}\n`);
    return 1;
  } finally {
    session?.close();
  }
}
