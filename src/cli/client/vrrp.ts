import type { ControlClient } from '../../control/client.js';
import { RpcError } from '../../control/public/rpc.js';
import { newCommand } from '../arguments.js';
import { printJson, printLines, runClientCommand, runSubcommand, withClient } from './command.js';
import { problemLines } from './status-text.js';
import { paint, wantsColour } from './terminal.js';
import { vrrpLines } from './vrrp-text.js';

const NAMES = ['[instance...]', 'instances or sync groups (default: all)'] as const;

export function main(args: string[]): Promise<number> {
  return runSubcommand('ballast vrrp', "This node's VRRP instances.", args, {
    status: { summary: 'show each instance, with its reason and what it tracks', run: status },
    handover: { summary: 'give up being master, without a gap', run: handOver },
    resume: { summary: 'let the instances preempt again after a handover', run: resume },
  });
}

function status(args: string[]): Promise<number> {
  const command = newCommand(
    'ballast vrrp status',
    'Show each instance, with its reason and what it tracks.',
  );
  return runAndPrint(command, args, () => Promise.resolve(), true);
}

function handOver(args: string[]): Promise<number> {
  const command = newCommand(
    'ballast vrrp handover',
    'Give up being master. The addresses stay here until another node has taken over; if none does, this node stays master. It does not preempt again until "ballast vrrp resume" or a restart.',
  ).argument(...NAMES);
  return runAndPrint(command, args, (client) => client.handOverVrrp(command.args));
}

function resume(args: string[]): Promise<number> {
  const command = newCommand(
    'ballast vrrp resume',
    'Let the instances preempt again after a handover.',
  ).argument(...NAMES);
  return runAndPrint(command, args, (client) => client.resumeVrrp(command.args));
}

/** Runs `action`, and prints the state that follows. */
function runAndPrint(
  command: ReturnType<typeof newCommand>,
  args: string[],
  action: (client: ControlClient) => Promise<unknown>,
  detailed = false,
): Promise<number> {
  return runClientCommand(command, args, async (flags) => {
    const { vrrp, daemon } = await withClient(flags, async (client) => {
      await action(client);
      return client.status({ headOnly: true });
    });
    if (!vrrp) throw new RpcError('FAILED_PRECONDITION', 'there is no vrrp_instance');
    const lines = [...problemLines(daemon, 'vrrp'), ...vrrpLines(vrrp, daemon.reportedAt, detailed)];
    const colour = wantsColour(process.stdout);
    await (flags.json ? printJson(vrrp) : printLines(lines.map((line) => paint(line, colour))));
    return 0;
  });
}
