import type { Command } from 'commander';
import { ControlClient } from '../../control/client.js';
import { CONTROL } from '../../control/contract.js';
import { didYouMean } from '../../util/diagnostic.js';
import { parseDuration } from '../../util/duration.js';
import { EXIT_REFUSED, InvalidArgumentError, parseAndRun } from '../arguments.js';
import type { Main } from '../command-entry.js';
import { addConnectionFlags, openChannel, type ConnectionFlags } from './connect.js';

export interface ClientFlags extends ConnectionFlags {
  readonly json?: boolean;
}

/** Adds the flags that all client commands share, after the command's own, and runs it. */
export function runClientCommand<Flags extends ClientFlags>(
  command: Command,
  args: string[],
  action: (flags: Flags) => Promise<number>,
): Promise<number> {
  addConnectionFlags(command.option('--json', 'print JSON, one value a line'));
  return parseAndRun(command, args, () => action(command.opts<Flags>()));
}

/** Runs the one of `commands` that the first argument names, or else prints them all. */
export async function runSubcommand(
  parent: string,
  description: string,
  [name, ...args]: string[],
  commands: Readonly<Record<string, { readonly summary: string; readonly run: Main }>>,
): Promise<number> {
  const command = name !== undefined && Object.hasOwn(commands, name) ? commands[name] : undefined;
  if (command) return command.run(args);
  const usage = [
    `Usage: ${parent} COMMAND [ARGUMENTS]\n`,
    `${description}\n`,
    'Commands:',
    ...Object.entries(commands).map(([each, { summary }]) => `  ${each.padEnd(12)}${summary}`),
    `\nRun "${parent} COMMAND --help" for its arguments.`,
  ];
  if (name === '--help' || name === '-h' || name === 'help') return printLines(usage).then(() => 0);
  if (name !== undefined)
    usage.unshift(
      `ballast: unknown command ${JSON.stringify(name)}${didYouMean(name, Object.keys(commands))}\n`,
    );
  process.stderr.write(`${usage.join('\n')}\n`);
  return EXIT_REFUSED;
}

export async function withClient<Result>(
  flags: ConnectionFlags,
  use: (client: ControlClient) => Promise<Result>,
): Promise<Result> {
  const client = new ControlClient(await openChannel(CONTROL, flags));
  return use(client).finally(() => client.close());
}

export function durationArgument(text: string): number {
  const ms = parseDuration(text);
  if (!ms) throw new InvalidArgumentError('It must be a time above 0, such as 500ms, 30s, 5m, 2h or 1d.');
  return ms;
}

/** Resolves once the lines are out, to false if nobody reads them any more. */
export function printLines(lines: readonly string[]): Promise<boolean> {
  const text = lines.map((line) => `${line}\n`).join('');
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}

export function printJson(value: unknown): Promise<boolean> {
  return printLines([JSON.stringify(value)]);
}
