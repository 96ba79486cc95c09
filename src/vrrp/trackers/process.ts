import { readdir, readFile } from 'node:fs/promises';
import { sleep } from '../../util/clock.js';
import { errorCode, plural } from '../../util/text.js';
import type { ProcessTracker } from '../public/config.js';
import type { TrackerContext } from './context.js';

/** The processes that were found are looked at often. To read all of /proc costs far more. */
const EVERY_MS = { known: 100, all: 1000 };
const NAME_CHARACTERS = 15;

/** Counts the processes of a program. */
export async function trackProcess(tracker: ProcessTracker, context: TrackerContext): Promise<void> {
  const { clock, log, signal } = context;
  const { least, most } = tracker;
  let verdict = context.earlier?.value;
  let found: string[] = [];
  let scanAt = 0;
  let differsSince: number | undefined;
  for (; !signal.aborted; await sleep(clock, EVERY_MS.known, signal)) {
    try {
      const hadEnough = found.length >= least;
      found = await matching(found, tracker);
      // A successor may have been started already, so a loss is believed only after a whole scan.
      const isDoubtful = found.length < least ? hadEnough || differsSince !== undefined : false;
      if (
        isDoubtful ||
        (clock.now() >= scanAt && (found.length < least || most < Infinity || scanAt === 0))
      ) {
        found = await matching(
          (await readdir('/proc')).filter((name) => /^\d+$/.test(name)),
          tracker,
        );
        scanAt = clock.now() + EVERY_MS.all;
      }
    } catch {
      // Without a free descriptor nothing is known, and the last count stands.
      continue;
    }
    const value = found.length >= least && found.length <= most ? 1 : 0;
    differsSince = value === verdict ? undefined : (differsSince ?? clock.now());
    const delayMs = value === 1 ? tracker.riseMs : tracker.fallMs;
    if (verdict !== undefined && differsSince !== undefined && clock.now() - differsSince < delayMs) continue;
    if (value !== verdict)
      log[value === 1 ? 'info' : 'warn'](
        `Quorum ${value === 1 ? 'gained' : 'lost'} for tracked process ${tracker.name}`,
      );
    [verdict, differsSince] = [value, undefined];
    context.report({ value, reason: `${plural(found.length, 'running instance')} of ${tracker.program}` });
  }
}

async function matching(pids: readonly string[], tracker: ProcessTracker): Promise<string[]> {
  const found = [];
  for (const pid of pids) if (await matches(pid, tracker)) found.push(pid);
  return found;
}

async function matches(pid: string, tracker: ProcessTracker): Promise<boolean> {
  const { program, usesCommandLine, parameterMatch } = tracker;
  const [, name, state] = /\((.*)\) (\S)/s.exec(await readOfProcess(pid, 'stat')) ?? [];
  if (name === undefined || state === 'Z') return false;
  if (!usesCommandLine && name !== program.slice(0, NAME_CHARACTERS)) return false;
  if (!usesCommandLine && parameterMatch === 'none') return true;
  const [first, ...words] = (await readOfProcess(pid, 'cmdline')).replace(/\0$/, '').split('\0');
  return (!usesCommandLine || first === program) && hasParameters(words, tracker);
}

function hasParameters(words: readonly string[], { parameters, parameterMatch }: ProcessTracker): boolean {
  if (parameterMatch === 'none') return true;
  if (parameterMatch === 'exact' && words.length !== parameters.length) return false;
  return parameters.every((wanted, index) => {
    const mayBeLonger = parameterMatch === 'partial' && index === parameters.length - 1;
    return mayBeLonger ? words[index]?.startsWith(wanted) : words[index] === wanted;
  });
}

/** Empty if the process has gone, or is hidden. */
function readOfProcess(pid: string, file: string): Promise<string> {
  return readFile(`/proc/${pid}/${file}`, 'utf8').catch((error: unknown) => {
    if (['EMFILE', 'ENFILE', 'ENOMEM'].includes(errorCode(error) ?? '')) throw error;
    return '';
  });
}
