import { HEARTBEAT, type HeartbeatNode, type HeartbeatView } from '../../control/heartbeat/contract.js';
import { RpcError } from '../../control/public/rpc.js';
import { errorMessage, excerpt, printable } from '../../util/text.js';
import { EXIT_REFUSED, newCommand, parseAndRun } from '../arguments.js';
import { addConnectionFlags, NoDaemon, openChannel, type ConnectionFlags } from '../client/connect.js';

const EXIT = { yes: 0, no: 1, badArgument: 11, timeout: 12, other: 13 };
const TIMEOUT_MS = 10_000;

interface ClStatusFlags extends ConnectionFlags {
  readonly m?: boolean;
  readonly n?: boolean;
  readonly p?: boolean;
}

interface ClStatusAnswer {
  readonly lines: readonly string[];
  /** What -m puts before the lines. */
  readonly subject?: string;
  readonly no?: boolean;
}

interface ClStatusCommand {
  /** Those in brackets may be left out. */
  readonly operands: string;
  readonly summary: string;
  answer(view: HeartbeatView, operands: readonly string[], flags: ClStatusFlags): ClStatusAnswer;
}

class ClStatusError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

function nodeIn({ nodes }: HeartbeatView, name = ''): HeartbeatNode {
  const node = nodes.find((each) => each.name.toLowerCase() === name.toLowerCase());
  if (!node) throw new ClStatusError(EXIT.badArgument, `there is no node "${excerpt(name)}"`);
  return node;
}

function aboutNode(what: string, summary: string, read: (node: HeartbeatNode) => string): ClStatusCommand {
  return {
    operands: 'NODE',
    summary,
    answer(view, [name]) {
      const value = read(nodeIn(view, name));
      return {
        lines: [value],
        subject: `The ${what} of ${name} is`,
        no: value === 'dead' || value === 'init',
      };
    },
  };
}

const COMMANDS: Readonly<Record<string, ClStatusCommand>> = {
  hbstatus: {
    operands: '',
    summary: 'whether the daemon runs on this machine',
    answer: () => ({ lines: ['Heartbeat is running on this machine.'] }),
  },
  listnodes: {
    operands: '',
    summary: 'the nodes; -n leaves out the ping nodes, and -p the others',
    answer: ({ nodes }, _, { n, p }) => ({
      lines: nodes.filter(({ type }) => n === p || (type === 'ping') === Boolean(p)).map(({ name }) => name),
      subject: 'The nodes are',
    }),
  },
  nodestatus: aboutNode('status', 'active, up, ping, init or dead', ({ status }) => status),
  nodetype: aboutNode('type', 'normal or ping', ({ type }) => type),
  nodeweight: aboutNode('weight', 'always 100: every node has one vote', () => '100'),
  nodesite: aboutNode('site', 'always empty: there are no sites', () => ''),
  listhblinks: {
    operands: 'NODE',
    summary: 'the links to a node',
    answer: (view, [name]) => ({
      lines: nodeIn(view, name).links.map((link) => `\t${link.name}`),
      subject: `The links to ${name} are`,
    }),
  },
  hblinkstatus: {
    operands: 'NODE LINK',
    summary: 'up or dead',
    answer(view, [name, wanted = '']) {
      const link = nodeIn(view, name).links.find((each) => each.name === wanted);
      if (!link) throw new ClStatusError(EXIT.other, `there is no link "${excerpt(wanted)}"`);
      return {
        lines: [link.status],
        subject: `The link ${wanted} to ${name} is`,
        no: link.status === 'dead',
      };
    },
  },
  clientstatus: {
    operands: 'NODE CLIENT [MS]',
    summary: 'online or offline',
    answer(view, [name, client]) {
      const { clientOnline } = nodeIn(view, name);
      const lines = [clientOnline ? 'online' : 'offline'];
      return { lines, subject: `The client ${client} on ${name} is`, no: !clientOnline };
    },
  },
  rscstatus: {
    operands: '',
    summary: 'which lines of haresources run here: none, local, foreign, all or transition',
    answer({ resources }) {
      if (resources === '') throw new ClStatusError(EXIT.other, 'this cluster does not use haresources');
      return { lines: [resources], subject: 'The resources that this node holds are' };
    },
  },
  hbparameter: {
    operands: 'NAME',
    summary: 'the value of a directive of ha.cf; -p may come before its name',
    answer({ parameters }, [name = '']) {
      if (!Object.hasOwn(parameters, name))
        throw new ClStatusError(EXIT.no, `there is no parameter "${excerpt(name)}"`);
      return { lines: [parameters[name] ?? ''], subject: `The value of ${name} is` };
    },
  },
};

/** Heartbeat's `cl_status`, with its output and exit codes. */
export async function main(args: string[]): Promise<number> {
  const verbs = Object.entries(COMMANDS).map(
    ([name, verb]) => `  ${`${name} ${verb.operands}`.padEnd(31)}${verb.summary}`,
  );
  const command = addConnectionFlags(newCommand('cl_status', 'Ask about the nodes and links of the cluster.'))
    .argument('<command>')
    .argument('[operands...]')
    .option('-m', 'answer in a sentence')
    .option('-n', 'list only the nodes of the cluster')
    .option('-p', 'list only the ping nodes')
    .addHelpText('after', `\nCommands:\n${verbs.join('\n')}`);
  const status = await parseAndRun(command, args, () => {
    const [name = '', ...operands] = command.args;
    return ask(name, operands, command.opts()).catch((error: unknown) => reportError(name, error));
  });
  return status === EXIT_REFUSED ? EXIT.badArgument : status;
}

async function ask(name: string, operands: readonly string[], flags: ClStatusFlags): Promise<number> {
  const verb = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  if (!verb)
    throw new ClStatusError(EXIT.badArgument, `unknown command "${excerpt(name)}"; --help lists them`);
  const words = verb.operands.match(/\S+/g) ?? [];
  if (
    operands.length > words.length ||
    operands.length < words.filter((word) => !word.startsWith('[')).length
  ) {
    throw new ClStatusError(EXIT.badArgument, `expected "cl_status ${[name, ...words].join(' ')}"`);
  }
  const channel = await openChannel(HEARTBEAT, flags);
  const request = { client: 'cl_status', askAboutClient: operands[1] };
  const view = await channel
    .call<HeartbeatView>('GetView', request, { timeoutMs: Number(operands[2]) || TIMEOUT_MS })
    .finally(() => channel.close());
  const { lines, subject, no } = verb.answer(view, operands, flags);
  const sentence = (): string =>
    printable(`${subject} ${lines.map((line) => line.trim()).join(', ') || 'none'}.`);
  process.stdout.write((flags.m && subject ? [sentence()] : lines).map((line) => `${line}\n`).join(''));
  return no ? EXIT.no : EXIT.yes;
}

function reportError(verb: string, error: unknown): number {
  const code = error instanceof RpcError ? error.code : undefined;
  // A daemon that is no cluster node lacks the service.
  const stopped = error instanceof NoDaemon || code === 'UNIMPLEMENTED';
  if (stopped && verb === 'hbstatus') process.stdout.write('Heartbeat is stopped on this machine.\n');
  else if (code === 'UNIMPLEMENTED') process.stderr.write('cl_status: the daemon is not a cluster node\n');
  else process.stderr.write(`cl_status: ${printable(errorMessage(error))}\n`);
  if (error instanceof ClStatusError) return error.status;
  return stopped ? EXIT.no : code === 'DEADLINE_EXCEEDED' ? EXIT.timeout : EXIT.other;
}
