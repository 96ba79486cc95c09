import { spawn, type ChildProcess } from 'node:child_process';
import { basename } from 'node:path';
import { idsOf, type AccountIds } from '../linux/accounts.js';
import { signalGroup } from '../linux/program.js';
import { programOf } from '../util/secrets.js';
import { errorCode, errorMessage, excerpt } from '../util/text.js';
import type { Attempt, Prober } from './attempt.js';
import { CommandSlots } from './command-slots.js';
import type { ProberFactory } from './prober.js';
import type { CommandProbe } from './public/probe.js';
import { fail, inconclusive, pass, type ProbeResult } from './result.js';

const MOST_LOGGED_CHARACTERS = 2000;
const LEAST_WEIGHT_STATUS = 2;
const START_FAULTS: Readonly<Record<string, string>> = {
  ENOENT: 'it does not exist',
  EACCES: 'it is not executable',
  EPERM: 'only root can run it as another user',
  EMFILE: 'the director has no file descriptor left',
  EAGAIN: 'the director may start no more processes',
  ENOMEM: 'the director is out of memory',
};

export const createProber: ProberFactory<CommandProbe> = (probe) => new CommandProber(probe);

/**
 * Runs a program, without a shell, in a process group that does not outlive the check. It does not use `runToEnd`,
 * which leaves the group alive and opens three pipes, too many for a program that may run hundreds of times a second.
 */
class CommandProber implements Prober {
  private hungLastTime = false;
  private ids: AccountIds | undefined;

  constructor(private readonly probe: CommandProbe) {}

  run(attempt: Attempt): void {
    attempt.awaiting = 'the command to end';
    attempt.finishWith(this.runInTurn(attempt));
  }

  private async runInTurn(attempt: Attempt): Promise<ProbeResult> {
    const { account } = this.probe;
    if (account) {
      this.ids ??= await attempt.pauseDeadlineFor(idsOf(account));
      if (!this.ids) return inconclusive(`there is no such user or group: ${excerpt(account.user)}`);
    }
    const slot = attempt.context.runtime.shared(CommandSlots).request(this.hungLastTime);
    attempt.defer(slot.release);
    await attempt.pauseDeadlineFor(slot.granted);
    this.hungLastTime = true;
    const result = await this.execute(attempt).catch((error: unknown) => {
      const cause = START_FAULTS[errorCode(error) ?? ''] ?? errorMessage(error);
      return inconclusive(`cannot run ${excerpt(programOf(this.probe.command))}: ${cause}`);
    });
    if (!attempt.ended) this.hungLastTime = false;
    return result;
  }

  private execute(attempt: Attempt): Promise<ProbeResult> {
    const { command, inheritEnvironment, logOutput } = this.probe;
    const output = logOutput ? 'pipe' : 'ignore';
    return new Promise((resolve, reject) => {
      const child = spawn(command, attempt.context.check.arguments, {
        ...this.ids,
        detached: true,
        env: inheritEnvironment ? process.env : {},
        stdio: ['ignore', output, output],
      });
      child.on('error', reject);
      const { pid } = child;
      if (pid === undefined) return;
      if (logOutput) this.logOutput(child, attempt);
      attempt.defer(() => signalGroup(pid, 'SIGKILL'));
      child.on('exit', (status, signal) => {
        // The last output may still be in the pipes, which a leftover process may hold open.
        const result = attempt.setResult(
          status === null ? fail(`killed by ${signal}`) : this.resultOf(status),
        );
        signalGroup(pid, 'SIGKILL');
        child.on('close', () => resolve(result));
      });
    });
  }

  private resultOf(status: number): ProbeResult {
    const reason = `exit status ${status}`;
    if (this.probe.givesWeight && status >= LEAST_WEIGHT_STATUS)
      return { ...pass(reason), weight: { value: status - LEAST_WEIGHT_STATUS, isRelative: false } };
    return status === 0 ? pass(reason) : fail(reason);
  }

  private logOutput(child: ChildProcess, attempt: Attempt): void {
    const { check, runtime } = attempt.context;
    let text = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream?.setEncoding('utf8').on('data', (more: string) => {
        if (text.length <= MOST_LOGGED_CHARACTERS) text += more;
      });
      attempt.defer(() => stream?.destroy());
    }
    attempt.defer(() => {
      const said = excerpt(text.trim(), MOST_LOGGED_CHARACTERS);
      if (said)
        runtime.dependencies.log.info(
          `${basename(programOf(this.probe.command))} for ${check.address}: ${said}`,
        );
    });
  }
}
