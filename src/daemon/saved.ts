import { join } from 'node:path';
import { SavedState } from '../linux/saved-state.js';
import { OVERRIDE, type Override } from '../model/override.js';
import { array } from '../util/codec.js';
import type { Log } from '../util/log.js';
import { errorMessage } from '../util/text.js';

export function savedOverrides(stateDir: string, log: Log): SavedState<readonly Override[]> {
  const read = (data: unknown): readonly Override[] => {
    try {
      return array(OVERRIDE).decode(data);
    } catch (error) {
      throw new Error(`it is not a list of overrides: ${errorMessage(error)}`, { cause: error });
    }
  };
  return new SavedState<readonly Override[]>(join(stateDir, 'overrides.json'), { version: 1, read }, log);
}

/** What the first release saved in place of services.json: the pooled servers, by service key and endpoint. */
export type Standings = Readonly<Record<string, Readonly<Record<string, 'in' | 'held'>>>>;

export function savedStandings(stateDir: string, log: Log): SavedState<Standings> {
  const everyValue = (data: unknown, test: (value: unknown) => boolean): boolean =>
    typeof data === 'object' && data !== null && Object.values(data).every(test);
  const read = (data: unknown): Standings => {
    const isStanding = (value: unknown): boolean => value === 'in' || value === 'held';
    if (everyValue(data, (service) => everyValue(service, isStanding))) return data as Standings;
    throw new Error('it is not a list of pooled servers');
  };
  return new SavedState(join(stateDir, 'standings.json'), { version: 1, read }, log);
}
