import type { Standings } from '../../director/context.js';
import type { SavedState } from '../../linux/saved-state.js';
import type { Timer } from '../../model/clock.js';
import { errorMessage } from '../../model/text.js';
import type { DaemonContext, DaemonPart } from '../context.js';

const SAVE_AFTER_MS = 1000;

/** Saves which servers are pooled, so that the depool threshold holds across a restart that loses the table. */
export function keepStandings(
  { clock, events }: DaemonContext,
  file: SavedState<Standings>,
  current: () => Standings,
): DaemonPart {
  let timer: Timer | undefined;
  let lastSaved: string | undefined;
  let lastProblem: string | undefined;
  const save = async (): Promise<void> => {
    timer = undefined;
    const standings = current();
    const text = JSON.stringify(standings);
    if (text === lastSaved) return;
    try {
      await file.save(standings);
      lastSaved = text;
      lastProblem = undefined;
    } catch (error) {
      const problem = errorMessage(error).replace(/, \w+ '.*/s, '');
      if (problem !== lastProblem) events.log('state').error(`cannot save ${file.path}: ${problem}`);
      lastProblem = problem;
    }
  };
  const subscription = events.on(['server'], ({ service }) => {
    if (service.depoolThreshold > 0) timer ??= clock.after(SAVE_AFTER_MS, () => void save());
  });
  const finish = async (): Promise<void> => {
    subscription.stop();
    if (!timer) return;
    timer.cancel();
    await save();
  };
  return { withdraw: finish, close: finish };
}
