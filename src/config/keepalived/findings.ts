import type { ConfigEnvironment } from '../../model/config.js';
import { Diagnostics, type Diagnostic, type Parsed } from '../../util/diagnostic.js';

/** A line of the main file or of an included one. */
export interface Place {
  readonly file: string;
  readonly line: number;
}

/** Past this many, nothing more is noted. A template can repeat one fault a million times. */
const MOST_FINDINGS = 2000;

/** A limit was passed, or an include cannot be read. What follows would only give false errors. */
export class StopReading extends Error {
  constructor(
    readonly place: Place,
    message: string,
  ) {
    super(message);
  }
}

/** The diagnostics of a file and of all that it includes. */
export class Findings {
  private readonly files = new Map<string, Diagnostics>();
  private readonly seen = new Set<string>();
  private failed = false;

  constructor(private readonly environment: Pick<ConfigEnvironment, 'isPreview' | 'onComplaint'>) {}

  addFile(file: string, text: string): void {
    if (!this.files.has(file)) this.files.set(file, new Diagnostics(file, text));
  }

  error(place: Place, message: string): undefined {
    return this.add('error', place, message);
  }

  /** For what keepalived complains of too. */
  warning(place: Place, message: string): undefined {
    this.environment.onComplaint?.('complaint');
    return this.add('warning', place, message);
  }

  /** A warning of Ballast's own: keepalived passes the line in silence. */
  advice(place: Place, message: string): undefined {
    return this.add('warning', place, message);
  }

  /** For what keepalived does and Ballast does not, where traffic would differ. */
  lacking(place: Place, what: string): undefined {
    return this.environment.isPreview
      ? this.warning(place, `${what} is not supported and is left out here; "check" and "run" refuse it`)
      : this.error(place, `${what} is not supported, and traffic would differ without it`);
  }

  add(severity: Diagnostic['severity'], { file, line }: Place, message: string): undefined {
    const isFirstError = severity === 'error' && !this.failed;
    this.failed ||= isFirstError;
    if (this.seen.size >= MOST_FINDINGS && !isFirstError) return;
    const key = `${file}:${line}: ${message}`;
    if (this.seen.has(key)) return;
    this.seen.add(key);
    this.addFile(file, '');
    this.files.get(file)?.[severity](line, message);
  }

  finish<Value>(value: Value | undefined): Parsed<Value> {
    const diagnostics = [...this.files.values()].flatMap((each) => each.finish(undefined).diagnostics);
    return { value: this.failed ? undefined : value, diagnostics };
  }
}

/** Names a line from another, which may be in a different file. */
export function describePlace(place: Place, from: Place): string {
  return place.file === from.file ? `line ${place.line}` : `${place.file}:${place.line}`;
}
