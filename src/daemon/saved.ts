import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Standings } from '../director/context.js';
import { lockFolder } from '../linux/lock.js';
import { SavedState } from '../linux/saved-state.js';
import type { Log, Subscription } from '../model/log.js';
import { isOverride, type Override } from '../model/override.js';
import { errorMessage } from '../model/text.js';

/** Makes the state folder and keeps other daemons out of it. A disk in trouble does not prevent a start. */
export async function claimStateDir(stateDir: string, log: Log): Promise<Subscription | undefined> {
  let lock: Subscription | undefined;
  try {
    await mkdir(stateDir, { recursive: true, mode: 0o755 });
    lock = lockFolder(stateDir);
  } catch (error) {
    log.error(`cannot use the state folder, so nothing will be saved: ${errorMessage(error)}`);
    return undefined;
  }
  if (!lock)
    throw new Error(`another Ballast is running with ${stateDir}; give this one its own --state-dir`);
  return lock;
}

export function savedOverrides(stateDir: string, log: Log): SavedState<readonly Override[]> {
  const read = (data: unknown): Override[] => {
    if (Array.isArray(data) && data.every(isOverride)) return data;
    throw new Error('it is not a list of overrides');
  };
  return new SavedState<readonly Override[]>(join(stateDir, 'overrides.json'), { version: 1, read }, log);
}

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
