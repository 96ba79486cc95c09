import { Argument, newCommand, parseAndRun } from '../arguments.js';
import { addConnectionFlags, type ConnectionFlags } from '../client/connect.js';
import { managerOn, openManagerChannel } from './connect-manager.js';

const WAIT_MS = 600_000;

export const standby = { main: (args: string[]) => handOver(args, 'standby') };
export const takeover = { main: (args: string[]) => handOver(args, 'takeover') };

/** hb_standby and hb_takeover, which differ only in the direction. */
function handOver(args: string[], direction: 'standby' | 'takeover'): Promise<number> {
  const take = direction === 'takeover';
  const description = take
    ? 'Take groups of haresources from the other node.'
    : 'Give groups of haresources to the other node.';
  const command = addConnectionFlags(newCommand(`hb_${direction}`, description))
    .addArgument(
      new Argument('[groups]', 'local are the lines that name this node; failback is what undoes a failover')
        .choices(['all', 'local', 'foreign', 'failback'])
        .default('all'),
    )
    .option('--wait', 'return only once the groups have moved');
  return parseAndRun(command, args, async () => {
    const flags = command.opts<ConnectionFlags & { wait?: boolean }>();
    const named = command.args[0] ?? 'all';
    const groups = named !== 'failback' ? named : take ? 'local' : 'foreign';
    const channel = await openManagerChannel(flags);
    try {
      await channel.call('HandOver', { take, groups });
      process.stdout.write(`${take ? 'Taking over' : 'Going standby'} [${groups}].\n`);
      if (flags.wait && !(await managerOn(channel).settled(WAIT_MS)))
        throw new Error('the groups are still moving');
      return 0;
    } finally {
      channel.close();
    }
  });
}
