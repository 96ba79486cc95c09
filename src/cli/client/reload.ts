import type { Diagnostic } from '../../model/diagnostic.js';
import { plural, printable } from '../../model/text.js';
import { EXIT_REFUSED, newCommand, printDiagnostics } from '../arguments.js';
import { printJson, printLines, runClientCommand, withClient } from './command.js';

export function main(args: string[]): Promise<number> {
  const command = newCommand(
    'ballast reload',
    'Have the daemon read its files again, and print what changed. Exits with 2 if they are refused.',
  );
  return runClientCommand(command, args, async (flags) => {
    const reply = await withClient(flags, (client) => client.reload());
    const { applied, changes } = reply;
    if (flags.json) {
      await printJson(reply);
    } else {
      printDiagnostics(reply.diagnostics as Diagnostic[]);
      const outcome = `reloaded: ${changes.length === 0 ? 'no changes' : plural(changes.length, 'change')}`;
      if (applied) await printLines([...changes.map(printable), outcome]);
      else process.stderr.write('ballast: the reload was refused, and nothing has changed\n');
    }
    return applied ? 0 : EXIT_REFUSED;
  });
}
