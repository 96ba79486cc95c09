import { RpcError } from '../../control/public/rpc.js';
import { NODE_RESTART, type BegunRestart, type RestartOutcome } from '../../control/restart/contract.js';
import { systemClock as clock } from '../../linux/clock.js';
import { LONGEST_TIMEOUT_MS, sleep } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import { errorMessage, printable } from '../../util/text.js';
import { EXIT_REFUSED, newCommand, parseAndRun } from '../arguments.js';
import { durationArgument } from '../client/command.js';
import { addConnectionFlags, openChannel, type ConnectionFlags } from '../client/connect.js';

/** The daemon tries the new code, and waits for the cluster to become quiet. A --timeout adds to this. */
const BEGIN_TIMEOUT_MS = 180_000;
const ASK_EVERY_MS = 100;
const ASK_TIMEOUT_MS = 2000;
/** Beyond the timeout, for the new daemon to rejoin or to say that it was late. */
const LAST_WAIT_MS = 5000;

interface RestartFlags extends ConnectionFlags {
  readonly timeout?: number;
}

export function main(args: string[]): Promise<number> {
  const command = addConnectionFlags(
    newCommand(
      'ballast ha restart',
      'Replace the daemon with the installed version, while every address, connection and resource stays. Exits with 2 if that is refused, and with 1 if the new daemon does not take over.',
    ),
  ).option(
    '--timeout <time>',
    'how long the other nodes wait for the new daemon (default: 10s; at least deadtime)',
    durationArgument,
  );
  return parseAndRun(command, args, () => restart(command.opts()));
}

async function restart(flags: RestartFlags): Promise<number> {
  const timeoutMs = Math.min(Math.ceil(flags.timeout ?? 0), LONGEST_TIMEOUT_MS - BEGIN_TIMEOUT_MS);
  let begun: BegunRestart;
  try {
    begun = await call<BegunRestart>(flags, 'Begin', { timeoutMs }, BEGIN_TIMEOUT_MS + timeoutMs);
  } catch (error) {
    if (error instanceof RpcError && error.code === 'UNIMPLEMENTED') {
      const cause = 'that daemon is no node of a cluster, or too old to restart in place; stop and start it';
      throw new Error(cause, { cause: error });
    }
    if (!(error instanceof RpcError) || error.code !== 'FAILED_PRECONDITION') throw error;
    process.stderr.write(`ballast: not restarted: ${error.message.split('\n').map(printable).join('\n')}\n`);
    return EXIT_REFUSED;
  }
  for (const warning of begun.warnings) process.stderr.write(`ballast: warning: ${printable(warning)}\n`);
  const { problem, version } = await awaitOutcome(flags, begun);
  if (problem !== '') throw new Error(problem);
  const versions = version === begun.version ? version : `from ${begun.version} to ${version}`;
  process.stdout.write(`restarted in place: ${printable(versions)}\n`);
  return 0;
}

async function awaitOutcome(flags: RestartFlags, { id, timeoutMs }: BegunRestart): Promise<RestartOutcome> {
  const waitMs = timeoutMs + LAST_WAIT_MS;
  let lastProblem = '';
  for (const deadline = clock.now() + waitMs; clock.now() < deadline; await sleep(clock, ASK_EVERY_MS)) {
    try {
      const outcome = await call<RestartOutcome>(flags, 'GetOutcome', { id }, ASK_TIMEOUT_MS);
      if (outcome.ended) return outcome;
      lastProblem = 'it runs, but has not rejoined the cluster';
    } catch (error) {
      lastProblem = errorMessage(error);
    }
  }
  throw new Error(
    `the new daemon is not up after ${formatDuration(waitMs)}, so the other nodes take over: ${lastProblem}`,
  );
}

/** Each call has a connection of its own, as the restart closes them all. */
async function call<Reply>(
  flags: ConnectionFlags,
  method: string,
  request: object,
  timeoutMs: number,
): Promise<Reply> {
  const channel = await openChannel(NODE_RESTART, flags);
  try {
    return await channel.call<Reply>(method, request, { timeoutMs });
  } finally {
    channel.close();
  }
}
