// What the links, scripts, files and processes that an instance tracks mean for it. Pure.
import { OWNER_PRIORITY, trackedKey, type Tracked, type VrrpInstance } from './public/config.js';
import type { TrackedStatus } from './public/status.js';

/** A file's weighted value below this is a fault. */
const LEAST_ADJUSTMENT = -253;

/** The state of a link or a tracker. */
export interface Reading {
  /** The number in a file. For the others, 1 while they pass and 0 while they fail. */
  readonly value: number;
  /** Such as `exit status 1` or `down`. */
  readonly reason: string;
}

/** By `trackedKey`. One that has no result yet is missing. */
export type Readings = ReadonlyMap<string, Reading>;

export interface Assessment {
  readonly priority: number;
  /** Why the instance must not be master. */
  readonly fault: string | undefined;
  /** The first one that has no result yet, and that could be a fault. */
  readonly awaited: string | undefined;
  /** False while any has no result. */
  readonly isComplete: boolean;
  readonly tracked: readonly TrackedStatus[];
}

export function assess({ priority, tracked }: VrrpInstance, readings: Readings): Assessment {
  const judged = tracked.map((each) => {
    const reading = readings.get(trackedKey(each));
    return { each, reading, effect: reading && effectOf(each, reading.value) };
  });
  const failed = judged.find(({ effect }) => effect === 'fault');
  const awaited = judged.find(({ each, reading }) => !reading && (each.weight === 0 || each.kind === 'file'));
  const sum = judged.reduce(
    (total, { effect }) => total + (typeof effect === 'number' ? effect : 0),
    priority,
  );
  return {
    priority: priority === OWNER_PRIORITY ? priority : Math.min(Math.max(sum, 1), OWNER_PRIORITY - 1),
    fault: failed && `${trackedKey(failed.each)}: ${failed.reading?.reason}`,
    awaited: awaited && trackedKey(awaited.each),
    isComplete: judged.every(({ reading }) => reading),
    tracked: judged.map(({ each, reading, effect }) => ({
      ...each,
      passes: effect === undefined ? undefined : effect !== 'fault' && effect >= bestEffectOf(each),
      reason: reading?.reason ?? 'no result yet',
    })),
  };
}

/** What is added to the priority. */
function effectOf({ kind, weight, reverse }: Tracked, value: number): number | 'fault' {
  const signedWeight = reverse ? -weight : weight;
  if (kind === 'file') {
    if (weight === 0) return (value === 0) === reverse ? 'fault' : 0;
    return value * signedWeight < LEAST_ADJUSTMENT ? 'fault' : value * signedWeight;
  }
  const passes = value !== 0;
  if (weight === 0) return passes === reverse ? 'fault' : 0;
  // A positive weight counts while it passes, and a negative one while it fails.
  return passes === weight > 0 ? signedWeight : 0;
}

function bestEffectOf({ kind, weight, reverse }: Tracked): number {
  return kind === 'file' ? 0 : Math.max(0, reverse ? -weight : weight);
}
