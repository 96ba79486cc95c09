import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { systemClock } from '../../linux/clock.js';
import { runToEnd } from '../../linux/program.js';
import { Argument, newCommand, parseAndRun } from '../arguments.js';
import type { ConnectionFlags } from '../client/connect.js';
import { complete, type CompletionNames } from './complete.js';

const SHELLS = ['bash', 'zsh', 'fish'];
const TIMEOUT_MS = 10_000;
const HOW = `
To load it:
  bash  source <(ballast completion bash)
  zsh   source <(ballast completion zsh), after compinit
  fish  ballast completion fish | source`;

export async function main(args: string[]): Promise<number> {
  // The scripts call this at each Tab, with the line up to the cursor.
  if (args[0] === '--line') {
    const words = await complete(args[1] ?? '', { help, names });
    process.stdout.write(words.map((word) => `${word}\n`).join(''));
    return 0;
  }
  const command = newCommand(
    'ballast completion',
    'Print a script that completes commands, flags, services and servers.',
  )
    .addArgument(new Argument('<shell>', 'your shell').choices(SHELLS))
    .addHelpText('after', HOW);
  return parseAndRun(command, args, async () => {
    process.stdout.write(await readFile(new URL(`ballast.${command.args[0]}`, import.meta.url)));
    return 0;
  });
}

async function help(path: readonly string[]): Promise<string> {
  const argv = [fileURLToPath(new URL('../ballast.js', import.meta.url)), ...path, '--help'];
  const { stdout } = await runToEnd(process.execPath, argv, { clock: systemClock, timeoutMs: TIMEOUT_MS });
  return stdout;
}

async function names(flags: ConnectionFlags): Promise<CompletionNames> {
  const { withClient } = await import('../client/command.js');
  const services = await withClient(flags, (client) => client.status()).then(
    (status) => status.services,
    () => [],
  );
  return {
    services: services.map(({ name }) => name),
    servers: services.flatMap(({ servers }) =>
      servers.filter(({ role }) => role === 'real').map(({ host }) => host),
    ),
  };
}
