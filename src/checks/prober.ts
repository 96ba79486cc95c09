import type { Attempt, Prober, CheckContext } from './attempt.js';
import type { Probe } from './public/probe.js';
import type { ProbeResult } from './result.js';

export type ProberFactory<Kind extends Probe = Probe> = (probe: Kind, context: CheckContext) => Prober;

/** For a protocol that keeps nothing between attempts. */
export function stateless<Kind extends Probe>(
  ask: (attempt: Attempt, probe: Kind) => Promise<ProbeResult>,
): ProberFactory<Kind> {
  return (probe) => ({ run: (attempt) => attempt.finishWith(ask(attempt, probe)) });
}
