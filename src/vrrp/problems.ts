// Which parts of the state of VRRP an operator must act on. Pure.
import type { Problem } from '../util/problem.js';
import type { InstanceStatus, VrrpStatus } from './public/status.js';

/** By their keys. */
export function vrrpProblems({ instances }: VrrpStatus): Map<string, Problem> {
  return new Map(instances.flatMap(problemsOf));
}

function problemsOf({ name, drops, warnings, failures }: InstanceStatus): [string, Problem][] {
  const problem = (
    kind: string,
    severity: Problem['severity'],
    texts: readonly string[],
    fix: string,
  ): [string, Problem][] =>
    texts.length === 0
      ? []
      : [[`${kind}:${name}`, { severity, message: `(${name}) ${texts.join('; ')}`, fix }]];
  const dropped = drops
    .filter(({ isPeer, cause }) => isPeer && cause !== 'flood')
    .map(({ sender, reason }) => `the adverts of ${sender} are dropped: ${reason}`);
  return [
    ...problem('dropped-adverts', 'error', dropped, 'both nodes may be master; make their files agree'),
    ...problem('master', 'error', failures, 'remove the cause; the daemon keeps trying'),
    ...problem(
      'peer',
      'warning',
      warnings,
      "compare the nodes' files, and see that their firewalls pass IP protocol 112",
    ),
  ];
}
