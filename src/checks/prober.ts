import type { Check } from '../model/check.js';
import type { Probe } from '../model/probe.js';
import type { Attempt } from './attempt.js';
import type { Target } from './target.js';
import type { Tools } from './tools.js';
import type { Verdict } from './verdict.js';

/** One check of one server. */
export interface Site {
  readonly check: Check;
  readonly target: Target;
  readonly tools: Tools;
  /** It runs one time, as in `ballast probe`. */
  readonly isBrief: boolean;
}

/** Asks one server one thing, time after time. Its runs never overlap. */
export interface Prober {
  /** Ends the attempt in time, or leaves that to its deadline. It may throw. */
  run(attempt: Attempt): void;
  /** Releases what it keeps between runs. */
  close?(): void;
}

export type ProberFactory<Kind extends Probe = Probe> = (probe: Kind, site: Site) => Prober;

/** For a protocol that keeps nothing between runs. */
export function stateless<Kind extends Probe>(
  ask: (attempt: Attempt, probe: Kind) => Promise<Verdict>,
): ProberFactory<Kind> {
  return (probe) => ({ run: (attempt) => attempt.follow(ask(attempt, probe)) });
}
