import { createRequire } from 'node:module';
import type * as Commander from 'commander';
import { formatDiagnostic, type Diagnostic } from '../util/diagnostic.js';

// `import` would first scan the package for its exports, which a short command notices.
const commander = createRequire(import.meta.url)('commander') as typeof Commander;
export const { Argument, InvalidArgumentError, Option } = commander;

/** The exit status for a wrong command line or a refused file. */
export const EXIT_REFUSED = 2;

export function newCommand(name: string, description: string): Commander.Command {
  return new commander.Command(name)
    .description(description)
    .exitOverride()
    .showHelpAfterError('(--help lists the arguments)');
}

/** Parses `args` and then runs `action`, unless help was asked for or the arguments are wrong. */
export async function parseAndRun(
  command: Commander.Command,
  args: string[],
  action: () => Promise<number>,
): Promise<number> {
  try {
    command.parse(args, { from: 'user' });
  } catch (error) {
    if (error instanceof commander.CommanderError) return error.exitCode === 0 ? 0 : EXIT_REFUSED;
    throw error;
  }
  return action();
}

export function printDiagnostics(diagnostics: readonly Diagnostic[]): void {
  process.stderr.write(diagnostics.map((found) => `${formatDiagnostic(found)}\n`).join(''));
}
