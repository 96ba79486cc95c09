import type { Attempt, Prober, Site } from './attempt.js';
import type { Probe } from './public/probe.js';
import type { Verdict } from './verdict.js';

export type ProberFactory<Kind extends Probe = Probe> = (probe: Kind, site: Site) => Prober;

/** For a protocol that keeps nothing between runs. */
export function stateless<Kind extends Probe>(
  ask: (attempt: Attempt, probe: Kind) => Promise<Verdict>,
): ProberFactory<Kind> {
  return (probe) => ({ run: (attempt) => attempt.follow(ask(attempt, probe)) });
}
