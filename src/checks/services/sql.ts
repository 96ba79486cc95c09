import type { ServiceProbe } from '../../model/probe.js';
import type { Attempt } from '../attempt.js';
import { stateless, type ProberFactory } from '../prober.js';
import { fail, pass, type Verdict } from '../verdict.js';

export const ROW_FOUND = pass('the query gave a row');
export const NO_ROW = fail('the query gave no row');

/** A check that runs `request`, and passes if that gives or changes a row. */
export function sqlCheck(
  query: (attempt: Attempt, probe: ServiceProbe) => Promise<Verdict>,
): ProberFactory<ServiceProbe> {
  return stateless(async (attempt, probe) =>
    probe.login && probe.request ? query(attempt, probe) : fail('the check has no login or no request'),
  );
}
