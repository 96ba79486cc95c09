import { Command, CommanderError } from 'commander';
import { formatDiagnostic, type Diagnostic } from '../model/diagnostic.js';

export { Argument, InvalidArgumentError, Option } from 'commander';

/** The exit status for a wrong command line or a refused file. */
export const EXIT_REFUSED = 2;

export function newCommand(name: string, description: string): Command {
  return new Command(name)
    .description(description)
    .exitOverride()
    .showHelpAfterError('(--help lists the arguments)');
}

/** Parses `args` and then runs `action`, unless help was asked for or the arguments are wrong. */
export async function parseAndRun(
  command: Command,
  args: string[],
  action: () => Promise<number>,
): Promise<number> {
  try {
    command.parse(args, { from: 'user' });
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_REFUSED;
    throw error;
  }
  return action();
}

export function printDiagnostics(diagnostics: readonly Diagnostic[]): void {
  process.stderr.write(diagnostics.map((found) => `${formatDiagnostic(found)}\n`).join(''));
}
