import type { Finding } from '../contract.js';
import type { Examination } from '../public/diagnosis.js';

export type RuleResult = Omit<Finding, 'rule'>;
/** One of the doctor's rules. It returns no result if it does not apply. */
export type DoctorRule<Facts = Examination> = (facts: Facts) => RuleResult[];

export const ok = (message: string): RuleResult => ({ severity: 'ok', message, fix: '' });
export const skipped = (message: string): RuleResult => ({ severity: 'skipped', message, fix: '' });
export const warning = (message: string, fix: string): RuleResult => ({ severity: 'warning', message, fix });
export const error = (message: string, fix: string): RuleResult => ({ severity: 'error', message, fix });

/** The faults, or one `ok` result if there are none. */
export function orOk(faults: RuleResult[], okMessage: string): RuleResult[] {
  return faults.length > 0 ? faults : [ok(okMessage)];
}

/** Such as `a, b, c and 12 more`. */
export function some(names: Iterable<string>): string {
  const all = [...new Set(names)];
  return all.slice(0, 3).join(', ') + (all.length > 3 ? ` and ${all.length - 3} more` : '');
}
