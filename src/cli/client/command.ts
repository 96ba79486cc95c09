import type { Command } from 'commander';
import { ControlClient } from '../../control/client.js';
import { CONTROL } from '../../control/contract.js';
import { parseDuration } from '../../util/duration.js';
import { InvalidArgumentError, parseAndRun } from '../arguments.js';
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
