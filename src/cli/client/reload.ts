import { parseArgs } from 'node:util';
import type { Diagnostic } from '../../util/diagnostic.js';
import { plural, printable } from '../../util/text.js';
import { EXIT_REFUSED, newCommand, printDiagnostics } from '../arguments.js';
import { printJson, printLines, runClientCommand, withClient } from './command.js';

export function main(args: string[]): Promise<number> {
  const command = newCommand(
    'ballast reload',
    'Have the daemon read its files again, and print what changed. Exits with 2 if they are refused, and with 1 if a part of them cannot be put in force.',
  ).argument('[options...]', 'after --, the options that the daemon was started with, for their --state-dir');
  return runClientCommand(command, args, async (flags) => {
    if (command.args.length > 0 && !args.includes('--'))
      command.error('error: too many arguments; the daemon reads the files that it was started with');
    const reply = await withClient({ stateDir: stateDirIn(command.args), ...flags }, (client) =>
      client.reload(),
    );
    const { applied, changes } = reply;
    // A daemon that has not been restarted since an upgrade sends none.
    const { failures = [] } = reply as Partial<typeof reply>;
    if (flags.json) {
      await printJson(reply);
    } else {
      printDiagnostics(reply.diagnostics as Diagnostic[]);
      const outcome = `${failures.length > 0 ? 'partly reloaded' : 'reloaded'}: ${changes.length === 0 ? 'no changes' : plural(changes.length, 'change')}`;
      if (applied) await printLines([...changes.map(printable), outcome]);
      else process.stderr.write('ballast: the reload was refused, and nothing has changed\n');
      for (const failure of failures) process.stderr.write(`ballast: not in force: ${printable(failure)}\n`);
    }
    if (!applied) return EXIT_REFUSED;
    return failures.length > 0 ? 1 : 0;
  });
}

function stateDirIn(args: string[]): string | undefined {
  const { values } = parseArgs({ args, options: { 'state-dir': { type: 'string' } }, strict: false });
  return typeof values['state-dir'] === 'string' ? values['state-dir'] : undefined;
}
