import type { Event } from '../../control/contract.js';
import { plural } from '../../util/text.js';
import { InvalidArgumentError, newCommand, Option } from '../arguments.js';
import { printJson, printLines, runClientCommand, withClient, type ClientFlags } from './command.js';
import { paint, wantsColour, type Line, type Tone } from './terminal.js';

const TONES: Readonly<Record<string, Tone>> = { debug: 'dim', warn: 'warn', error: 'bad' };

interface EventsFlags extends ClientFlags {
  readonly recent: number;
  readonly follow: boolean;
  readonly level: string;
  readonly service?: string;
  readonly server?: string;
}

export function main(args: string[]): Promise<number> {
  const levels = ['debug', 'info', 'warn', 'error'];
  const command = newCommand('ballast events', 'Print the latest events, and follow new ones.')
    .option('-n, --recent <count>', 'how many earlier events to print first', countArgument, 10)
    .option('--no-follow', 'end after those')
    .addOption(new Option('--level <level>', 'the least that is printed').choices(levels).default('info'))
    .option('--service <service>', 'only events about this service')
    .option('--server <server>', 'only events about this server');
  return runClientCommand<EventsFlags>(command, args, (flags) =>
    withClient(flags, async (client) => {
      const { recent, follow, level, service, server } = flags;
      const colour = wantsColour(process.stdout);
      const print = flags.json
        ? printJson
        : (event: Event) => printLines(eventLines(event).map((line) => paint(line, colour)));
      for await (const event of client.events({ recent, recentOnly: !follow, level, service, server })) {
        if (!(await print(event))) break;
      }
      return 0;
    }),
  );
}

function countArgument(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number.');
}

function eventLines({ happenedAt, level, source, message, missed }: Event): Line[] {
  const line: Line = [
    [new Date(happenedAt).toISOString(), 'dim'],
    ' ',
    [level.toUpperCase().padEnd(5), TONES[level]],
    ` [${source}] ${message}`,
  ];
  return missed > 0 ? [[[`(lost ${plural(missed, 'event')} by reading too slowly)`, 'warn']], line] : [line];
}
