import { idsOf } from '../../linux/accounts.js';
import { runToEnd } from '../../linux/program.js';
import { sleep } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import type { ScriptTracker } from '../public/config.js';
import type { Reading } from '../tracking.js';
import type { TrackerContext } from './context.js';

/** These say that the director is short of something, and nothing of what the script checks. */
const SHORTAGES = new Set(['EMFILE', 'ENFILE', 'EAGAIN', 'ENOMEM']);

/** Runs a script at its interval. What it starts in the background lives on, as many restart the service they check. */
export async function trackScript(script: ScriptTracker, context: TrackerContext): Promise<void> {
  const { clock, log, signal } = context;
  let verdict = context.earlier?.value ?? (script.startsFailed ? 0 : undefined);
  let againstVerdict = 0;
  if (!context.earlier && script.startsFailed) context.report({ value: 0, reason: 'init_fail' });
  while (!signal.aborted) {
    const startedAt = clock.now();
    const result = await run(script, context);
    if (signal.aborted) return;
    if (result) {
      againstVerdict = result.value === verdict ? 0 : againstVerdict + 1;
      const isNew =
        verdict === undefined || againstVerdict >= (result.value === 1 ? script.rise : script.fall);
      if (isNew) [verdict, againstVerdict] = [result.value, 0];
      if (isNew && verdict === 1) log.info(`VRRP_Script(${script.name}) succeeded`);
      if (isNew && verdict === 0) log.warn(`VRRP_Script(${script.name}) failed (${result.reason})`);
      if (result.value === verdict) context.report(result);
    }
    await sleep(clock, startedAt + script.intervalMs - clock.now(), signal);
  }
}

/** Undefined if the script could not be tried. */
async function run(
  { name, command, timeoutMs }: ScriptTracker,
  { clock, log, signal }: TrackerContext,
): Promise<Reading | undefined> {
  const ids = command.account && (await idsOf(command.account));
  const options = { ...ids, clock, timeoutMs, signal, discardsOutput: true };
  const { status, failure = '' } =
    command.account && !ids
      ? { status: undefined, failure: 'no such user' }
      : await runToEnd(command.program, command.arguments, options);
  if (SHORTAGES.has(failure) || failure === 'no such user') {
    log.raise(`script:${name}`, {
      severity: 'error',
      message: `cannot run the script ${name} (${failure}), so its last result stands`,
      fix: 'remove the cause on this machine',
    });
    return undefined;
  }
  log.clear(`script:${name}`);
  if (status !== undefined) return { value: status === 0 ? 1 : 0, reason: `exited with status ${status}` };
  if (failure === 'timeout') return { value: 0, reason: `timed out after ${formatDuration(timeoutMs)}` };
  return {
    value: 0,
    reason: failure.startsWith('SIG') ? `killed by ${failure}` : `cannot be run: ${failure}`,
  };
}
