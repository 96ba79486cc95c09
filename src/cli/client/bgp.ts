import type { ControlClient } from '../../control/client.js';
import { RpcError } from '../../control/public/rpc.js';
import { formatDuration, parseDuration } from '../../util/duration.js';
import { InvalidArgumentError, newCommand } from '../arguments.js';
import { bgpLines } from './bgp-text.js';
import {
  printJson,
  printLines,
  runClientCommand,
  runSubcommand,
  withClient,
  type ClientFlags,
} from './command.js';
import { problemLines } from './status-text.js';
import { paint, wantsColour, type Line } from './terminal.js';

interface BgpDrainFlags extends ClientFlags {
  readonly time?: number;
  readonly reason?: string;
  readonly wait: boolean;
}

export function main(args: string[]): Promise<number> {
  return runSubcommand('ballast bgp', "This director's routes.", args, {
    status: { summary: 'show each peer and route, with its reason', run: status },
    drain: { summary: 'move the traffic to other directors, and withdraw the routes', run: drain },
    resume: { summary: 'end a drain, and announce the routes again', run: resume },
    reset: { summary: 'end the session with one peer, and start it again', run: reset },
  });
}

function status(args: string[]): Promise<number> {
  const command = newCommand('ballast bgp status', 'Show each peer and route, with its reason.');
  return runClientCommand(command, args, (flags) => printAfter(flags, () => Promise.resolve()));
}

function drain(args: string[]): Promise<number> {
  const command = newCommand(
    'ballast bgp drain',
    'Make the routes least preferred, wait for the traffic to move to other directors, and withdraw them. It lasts until "ballast bgp resume", also through restarts.',
  )
    .option('--time <duration>', 'how long to wait before withdrawing (default: 10s)', timeArgument)
    .option('--reason <text>', 'why, for the log and the status')
    .option('--no-wait', 'return once the routes are least preferred');
  return runClientCommand<BgpDrainFlags>(command, args, (flags) =>
    printAfter(flags, async (client) => {
      const begun = await client.drainBgp({ waitMs: flags.time, reason: flags.reason });
      if (!flags.wait || begun.drain?.state !== 'draining') return;
      const total = formatDuration(begun.drain.withdrawAt - begun.drain.since);
      process.stderr.write(`The routes are least preferred. They go ${total} after the drain began.\n`);
      // The operator can still resume before the routes go.
      const { daemon } = await client.status({ headOnly: true });
      for (const line of painted(problemLines(daemon, 'bgp'), process.stderr))
        process.stderr.write(`${line}\n`);
      process.once('SIGINT', () => {
        process.stderr.write('The drain goes on. "ballast bgp resume" ends it.\n');
        process.exit(130);
      });
      await client.untilBgpDrained();
    }),
  );
}

function resume(args: string[]): Promise<number> {
  const command = newCommand('ballast bgp resume', 'End a drain, and announce the routes that are ready.');
  return runClientCommand(command, args, (flags) => printAfter(flags, (client) => client.resumeBgp()));
}

function reset(args: string[]): Promise<number> {
  const command = newCommand(
    'ballast bgp reset',
    'End the session with one peer, and start it again. The peer has none of our routes meanwhile.',
  ).argument('[peer]', 'its name, address or interface; needed if there is more than one');
  return runClientCommand(command, args, (flags) =>
    printAfter(flags, (client) => client.resetBgp(command.args[0])),
  );
}

/** Runs `action`, and prints the state that follows. */
async function printAfter(
  flags: ClientFlags,
  action: (client: ControlClient) => Promise<unknown>,
): Promise<number> {
  const { bgp, daemon } = await withClient(flags, async (client) => {
    await action(client);
    return client.status({ headOnly: true });
  });
  if (!bgp) throw new RpcError('FAILED_PRECONDITION', 'BGP is not configured');
  const lines = [...problemLines(daemon, 'bgp'), ...bgpLines(bgp, daemon.reportedAt, true)];
  await (flags.json ? printJson(bgp) : printLines(painted(lines, process.stdout)));
  return 0;
}

function painted(lines: readonly Line[], stream: NodeJS.WriteStream): string[] {
  const colour = wantsColour(stream);
  return lines.map((line) => paint(line, colour));
}

function timeArgument(text: string): number {
  const ms = parseDuration(text);
  if (ms === undefined) throw new InvalidArgumentError('It must be a time, such as 0, 30s or 5m.');
  return ms;
}
