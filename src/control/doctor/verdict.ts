import type { Examination } from '../../model/diagnosis.js';
import type { Finding } from '../contract.js';

export type Verdict = Omit<Finding, 'rule'>;
/** Gives nothing if it does not apply. */
export type Rule<Facts = Examination> = (facts: Facts) => Verdict[];

export const ok = (message: string): Verdict => ({ severity: 'ok', message, fix: '' });
export const skipped = (message: string): Verdict => ({ severity: 'skipped', message, fix: '' });
export const warning = (message: string, fix: string): Verdict => ({ severity: 'warning', message, fix });
export const error = (message: string, fix: string): Verdict => ({ severity: 'error', message, fix });

/** The faults, or else that all is well. */
export function orOk(faults: Verdict[], allWell: string): Verdict[] {
  return faults.length > 0 ? faults : [ok(allWell)];
}

/** Such as `a, b, c and 12 more`. */
export function some(names: Iterable<string>): string {
  const all = [...new Set(names)];
  return all.slice(0, 3).join(', ') + (all.length > 3 ? ` and ${all.length - 3} more` : '');
}
