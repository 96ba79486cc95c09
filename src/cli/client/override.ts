// pool, depool and weight, and what drain shares with them.
import type { Command } from 'commander';
import type { ControlClient, OverrideOptions } from '../../control/client.js';
import type { Service } from '../../control/contract.js';
import { RpcError } from '../../control/public/rpc.js';
import { LONGEST_TIMEOUT_MS } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import { InvalidArgumentError, newCommand, Option } from '../arguments.js';
import {
  durationArgument,
  printJson,
  printLines,
  runClientCommand,
  withClient,
  type ClientFlags,
} from './command.js';
import { serverName, stateSpan } from './status-text.js';
import { paint, wantsColour, type Line } from './terminal.js';

const DEFAULT_WAIT_MS = 2 * 60_000;

export interface OverrideFlags extends ClientFlags {
  readonly service?: string;
  readonly reason?: string;
  readonly for?: number;
  readonly force?: boolean;
}

export function overrideCommand(name: string, description: string): Command {
  const lasting = new Option('--for <duration>', 'lift the override after this long').argParser(
    durationArgument,
  );
  const force = new Option('--force', 'go below the depool threshold');
  // With pool, the daemon explains why these make no sense.
  return newCommand(`ballast ${name}`, description)
    .argument('<server>', 'HOST, for all its ports, or HOST:PORT')
    .option('--service <service>', 'only in this service (default: in all that list the server)')
    .option('--reason <text>', 'why, for the log and for status')
    .addOption(lasting.hideHelp(name === 'pool'))
    .addOption(force.hideHelp(name === 'pool'));
}

export function overrideOptions({ service, reason, for: forMs, force }: OverrideFlags): OverrideOptions {
  return { service, reason, forMs, force };
}

/** Prints the state of each server after an override. */
export async function printOutcome(services: readonly Service[], { json }: ClientFlags): Promise<void> {
  const named = services.map((service) => {
    const isShared = services.some((other) => other !== service && other.name === service.name);
    return isShared ? { ...service, name: `${service.name} (${service.key})` } : service;
  });
  const lines = named.flatMap(({ name, servers, counts, ready }): Line[] => [
    ...servers.map((server): Line => {
      const weight = server.pooled ? ` at weight ${server.weight}` : '';
      return [
        [name, 'bold'],
        ` ${serverName(server)} is `,
        stateSpan(server),
        `${weight} (${server.reason})`,
      ];
    }),
    ...(counts?.pooled === 0
      ? [
          [
            [name, 'bold'],
            ' ',
            [`has no server left${ready ? ' but its fallback' : ''}`, 'bad'],
          ] satisfies Line,
        ]
      : []),
  ]);
  if (services.length === 0) lines.push(['the server is not listed now; its override is lifted']);
  const colour = wantsColour(process.stdout);
  await (json ? printJson({ services }) : printLines(lines.map((line) => paint(line, colour))));
}

export function depool(args: string[]): Promise<number> {
  const command = overrideCommand('depool', 'Take a server out at once, as a failed check would.');
  return runClientCommand<OverrideFlags>(command, args, async (flags) => {
    const [server] = command.processedArgs as [string];
    await printOutcome(
      await withClient(flags, (client) => client.depool(server, overrideOptions(flags))),
      flags,
    );
    return 0;
  });
}

export function weight(args: string[]): Promise<number> {
  const command = overrideCommand('weight', "Override a server's weight.");
  command.argument('<weight>', 'a whole number, or "default" for the configured one', weightArgument);
  return runClientCommand<OverrideFlags>(command, args, async (flags) => {
    const [server, wanted] = command.processedArgs as [string, number | 'default'];
    const override = (client: ControlClient): Promise<Service[]> =>
      client.weight(server, wanted === 'default' ? undefined : wanted, overrideOptions(flags));
    await printOutcome(await withClient(flags, override), flags);
    return 0;
  });
}

function weightArgument(text: string): number | 'default' {
  if (text === 'default') return text;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number, or "default".');
}

interface PoolFlags extends OverrideFlags {
  readonly wait?: boolean;
  readonly timeout?: number;
}

export function pool(args: string[]): Promise<number> {
  const command = overrideCommand(
    'pool',
    'Put a server back in: lift a depool, a drain or an edit made with ipvsadm.',
  )
    .option('--wait', 'first wait until it passes its checks anew, and fail unless it then gets traffic')
    .addOption(
      new Option('--timeout <duration>', `how long to wait (default: ${formatDuration(DEFAULT_WAIT_MS)})`)
        .argParser(durationArgument)
        .implies({ wait: true }),
    );
  return runClientCommand<PoolFlags>(command, args, async (flags) => {
    const [server] = command.processedArgs as [string];
    const services = await withClient(flags, async (client) => {
      if (flags.wait) await awaitHealth(client, server, flags);
      return client.pool(server, overrideOptions(flags));
    });
    await printOutcome(services, flags);
    // A standby of an SRV pool is as far in as it can be.
    const allBack = services.every(({ servers }) =>
      servers.every(({ pooled, reasonCode }) => pooled || reasonCode === 'standby'),
    );
    return flags.wait && !allBack ? 1 : 0;
  });
}

async function awaitHealth(client: ControlClient, server: string, flags: PoolFlags): Promise<void> {
  const { service, timeout = DEFAULT_WAIT_MS } = flags;
  const signal = AbortSignal.timeout(Math.min(timeout, LONGEST_TIMEOUT_MS));
  let seen: readonly Service[] = [];
  try {
    await client.untilHealthy(server, { service, signal, onProgress: ({ services }) => (seen = services) });
  } catch (error) {
    if (!(error instanceof RpcError && error.code === 'CANCELLED')) throw error;
    const checks = seen.flatMap(({ servers }) => servers.flatMap((each) => each.checks));
    const failed = checks.find(({ outcome }) => outcome === 'fail');
    const cause = failed ? ` (${failed.name}: ${failed.reason})` : '';
    throw new Error(
      `${server} did not pass its checks within ${formatDuration(timeout)}${cause}; nothing has changed`,
    );
  }
}
