/** Something that is wrong with the daemon, and stays so until it is cleared. */
export interface Problem {
  /** `error` if checks, the table or saved state are affected now. `doctor` then exits with 1. */
  readonly severity: 'warning' | 'error';
  /** What is wrong, and what follows from it. It never holds a secret. */
  readonly message: string;
  /** What an operator can do about it. */
  readonly fix: string;
  /** `readiness` fails /readyz. `liveness` fails /healthz too, and is for what only a restart mends. */
  readonly fails?: 'readiness' | 'liveness';
}

export interface StandingProblem extends Problem {
  /** The source of the log that raised it: a part of the daemon, or a service. */
  readonly source: string;
  /** `KIND` or `KIND:SUBJECT`, such as `save:/var/lib/ballast/overrides.json`. Unique within its source. */
  readonly key: string;
  /** Wall time at which it was raised. */
  readonly since: number;
}

/** The part of a key that names no subject, and so suits a metric's label. */
export function problemKind({ key }: StandingProblem): string {
  return key.split(':', 1)[0] ?? key;
}

/** The problems that stand now. */
export class ProblemList {
  private readonly standing = new Map<string, StandingProblem>();

  constructor(private readonly wallTime: () => number = Date.now) {}

  /** Adds a problem or updates it. Returns whether it is new, or has become an error. */
  raise(source: string, key: string, problem: Problem): boolean {
    const before = this.standing.get(idOf(source, key));
    this.standing.set(idOf(source, key), {
      ...problem,
      source,
      key,
      since: before?.since ?? this.wallTime(),
    });
    return !before || (before.severity === 'warning' && problem.severity === 'error');
  }

  /** Returns the problem, if it stood. */
  clear(source: string, key: string): StandingProblem | undefined {
    const problem = this.standing.get(idOf(source, key));
    this.standing.delete(idOf(source, key));
    return problem;
  }

  /** Errors first, and then the oldest. */
  all(): StandingProblem[] {
    const rank = ({ severity }: Problem): number => (severity === 'error' ? 0 : 1);
    return [...this.standing.values()].sort((a, b) => rank(a) - rank(b));
  }
}

function idOf(source: string, key: string): string {
  return `${source}\0${key}`;
}
