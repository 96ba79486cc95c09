import { dirname } from 'node:path';
import type { DaemonHooks } from '../../model/alerts.js';
import type { Config, ConfigEnvironment, Service } from '../../model/config.js';
import { serviceKey } from '../../model/table.js';
import { poolPortWarning, poolUrlWarning } from '../../pools/public/pool-url.js';
import type { Parsed } from '../../util/diagnostic.js';
import { markSharedNames } from '../shared-names.js';
import { HostNames } from './addresses.js';
import { readOutline, type Outline } from './blocks.js';
import { KEYS } from './directives.js';
import { serviceEntry } from './entry.js';
import { Findings } from './findings.js';
import { Patterns } from './patterns.js';
import { checkProgram, type ParseContext } from './context.js';
import { buildService, withoutUnset } from './service.js';
import { readStatements } from './statements.js';

/** Reads the decoded text of an ldirectord.cf. */
export async function parseLdirectord(
  text: string,
  file: string,
  environment: ConfigEnvironment,
): Promise<Parsed<Config>> {
  const findings = new Findings(file, text);
  const outline = readOutline(readStatements(text, KEYS, findings));
  const names = namesIn(outline);
  await names.lookUp(environment);
  const context: ParseContext = {
    environment,
    findings,
    names,
    patterns: new Patterns(findings),
    servers: 0,
  };
  const services = buildServices(outline, context);
  await context.patterns.compile();
  remarkOnGlobals(outline, context);
  const { globals } = outline;
  return findings.finish(
    withoutUnset<Config>({
      dialect: 'ldirectord',
      services,
      autoReload: globals.get('autoreload') ?? false,
      maintenanceDir: globals.get('maintenancedir') || undefined,
      hooks: hooksOf(outline),
    }),
  );
}

/** What a file says about the daemon itself, however broken the rest is. Nothing is looked up. */
export function readDaemonHooks(text: string): DaemonHooks {
  return hooksOf(outlineOf(text));
}

export function readAutoReload(text: string): boolean {
  return outlineOf(text).globals.get('autoreload') ?? false;
}

function outlineOf(text: string): Outline {
  return readOutline(readStatements(text, KEYS, new Findings('')));
}

function hooksOf({ globals, execute }: Outline): DaemonHooks {
  return withoutUnset({
    callback: globals.get('callback') || undefined,
    logFile: globals.get('logfile'),
    supervised: globals.get('supervised'),
    execute: execute.length > 0 ? execute : undefined,
  });
}

function namesIn({ blocks }: Outline): HostNames {
  const names = new HostNames();
  for (const { virtual, reals, scope, family } of blocks) {
    if (virtual && 'host' in virtual) names.want(virtual.host, family);
    const fallback = scope.get(family === 6 ? 'fallback6' : 'fallback');
    if (fallback) names.want(fallback.host, family);
    for (const real of reals) {
      names.want(real.host, real.family);
      if (real.last) names.want(real.last, real.family);
    }
  }
  return names;
}

function buildServices({ blocks }: Outline, context: ParseContext): Service[] {
  const { findings } = context;
  const services = new Map<string, Service>();
  for (const block of blocks) {
    const { line, virtual } = block;
    if (findings.hasTooManyErrors) break;
    const entry = virtual && findings.attempt(line, () => serviceEntry(block, virtual, context));
    if (!entry) continue;
    const key = serviceKey(entry.id);
    const service = buildService(block, entry, context);
    if (service.pool) {
      const { source, method } = service.pool;
      const port = entry.id.protocol === 'fwm' ? 0 : entry.id.port;
      const warning = poolUrlWarning(source.url) ?? poolPortWarning(source.url, method, port);
      if (warning !== undefined) findings.warning(block.scope.lineOf('pool'), warning);
    }
    const earlier = services.get(key);
    if (earlier) findings.error(line, `${key} is already defined on line ${earlier.line}; merge the two`);
    else services.set(key, service);
  }
  return markSharedNames([...services.values()]);
}

function remarkOnGlobals({ globals, blocks, execute }: Outline, context: ParseContext): void {
  const { environment, findings } = context;
  const callback = globals.get('callback');
  if (callback) checkProgram(callback, globals.lineOf('callback'), context);
  const folder = globals.get('maintenancedir');
  if (folder && environment.inspectPath(folder) !== 'directory') {
    findings.warning(globals.lineOf('maintenancedir'), `the folder ${folder} does not exist`);
  }
  const logFile = globals.get('logfile');
  if (logFile?.startsWith('/') && environment.inspectPath(dirname(logFile)) !== 'directory') {
    findings.warning(globals.lineOf('logfile'), `the folder of ${logFile} does not exist`);
  }
  if (globals.get('fork') === false) {
    findings.note(globals.lineOf('fork'), 'fork has no effect: checks always run concurrently');
  }
  if (findings.failed) return;
  if (blocks.length === 0 && execute.length === 0) findings.warning(1, 'the file has no virtual= line');
  const unset = blocks.find(({ scope }) => scope.get('quiescent') === undefined);
  if (unset) {
    findings.note(
      unset.line,
      'quiescent is not set, so a failed server gets weight 0; ldirectord deletes it, as quiescent=no does',
    );
  }
}
