import type { Config, ConfigEnvironment } from '../../model/config.js';
import type { Parsed } from '../../util/diagnostic.js';
import { markSharedNames } from '../shared-names.js';
import { Block } from './block.js';
import type { ParseContext } from './context.js';
import { Expander } from './expand.js';
import { Findings, StopReading } from './findings.js';
import { readEmail, readTimeouts } from './globals.js';
import { Regexes } from './regexes.js';
import { Scripts } from './scripts.js';
import { ServiceList } from './services.js';
import { TreeBuilder, type Statement } from './tree.js';
import { readFifos } from './vrrp/notifications.js';
import { readVrrp } from './vrrp/read.js';

/** Reads the decoded text of a keepalived.conf, and the files that it includes. */
export async function parseKeepalived(
  text: string,
  file: string,
  environment: ConfigEnvironment,
): Promise<Parsed<Config>> {
  const findings = new Findings(environment);
  try {
    const tree = new TreeBuilder(findings);
    await new Expander(environment, findings, (line, place) => tree.addLine(line, place)).readFile(
      file,
      text,
    );
    return findings.finish(
      await buildConfig(new Block(tree.finish(), findings), file, environment, findings),
    );
  } catch (error) {
    if (!(error instanceof StopReading)) throw error;
    findings.error(error.place, error.message);
    return findings.finish<Config>(undefined);
  }
}

async function buildConfig(
  top: Block,
  file: string,
  environment: ConfigEnvironment,
  findings: Findings,
): Promise<Config> {
  const merged = (keyword: string): Block =>
    new Block(
      top.all(keyword).flatMap(({ children }) => children),
      findings,
    );
  const globals = merged('global_defs');
  const context: ParseContext = {
    environment,
    findings,
    globals,
    ssl: merged('SSL'),
    groups: byName(top.all('virtual_server_group')),
    trackFiles: byName(top.all('track_file', 'vrrp_track_file')),
    scripts: new Scripts(globals, environment, findings),
    regexes: new Regexes(findings),
    checkLists: new Map(),
  };
  await context.scripts.lookUpAccounts(top.statements);
  const vrrp = environment.only === 'services' ? undefined : readVrrp(top, context);
  const fifos = readFifos(context);
  const services = new ServiceList(file, readEmail(globals), context);
  for (const statement of environment.only === 'vrrp' ? [] : top.all('virtual_server'))
    await services.add(statement);
  await context.regexes.compile();
  const timeouts = environment.only === 'vrrp' ? undefined : readTimeouts(globals);
  return {
    dialect: 'keepalived',
    services: markSharedNames(await services.finish()),
    autoReload: globals.boolean('autoreload') ?? false,
    hooks: fifos.length > 0 ? { fifos } : {},
    ...(vrrp && { vrrp }),
    ...(timeouts && { timeouts }),
  };
}

/** Of two blocks with one name, the first counts. */
function byName(statements: readonly Statement[]): Map<string, Statement> {
  return new Map(statements.toReversed().map((statement) => [statement.values[0] ?? '', statement]));
}
