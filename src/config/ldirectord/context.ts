import type { ConfigEnvironment } from '../../model/config.js';
import type { ForwardingMethod } from '../../model/table.js';
import { programOf } from '../../util/secrets.js';
import type { HostNames } from './addresses.js';
import type { Findings } from './findings.js';
import type { Patterns } from './patterns.js';

/** What the steps of reading one file share. */
export interface ParseContext {
  readonly environment: ConfigEnvironment;
  readonly findings: Findings;
  readonly names: HostNames;
  readonly patterns: Patterns;
  /** How many servers the file has named so far. */
  servers: number;
}

export function methodInUse(written: ForwardingMethod, { environment }: ParseContext): ForwardingMethod {
  return environment.masqOnly ? 'masq' : written;
}

/** Warns of a program that this machine cannot run. A bare name is looked for in PATH when it is run. */
export function checkProgram(program: string, line: number, { environment, findings }: ParseContext): void {
  const found = /[/\s]/.test(program) ? environment.inspectPath(program) : 'executable';
  if (found === 'executable') return;
  const hint = /\s/.test(program) ? '; it is run without a shell, and can have no arguments' : '';
  const name = programOf(program);
  findings.warning(line, `${name} ${found === 'missing' ? 'does not exist' : 'is not executable'}${hint}`);
}
