import { Diagnostics, type Parsed } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';
import { reviewConfig } from '../placement/validate.js';
import { parseCount } from '../placement/values.js';
import type { ClusterState } from '../public/resource-state.js';
import type { ClusterConfig } from '../public/resources.js';
import { readConfiguration } from './read-configuration.js';
import { readStatus } from './read-status.js';
import { CibReader } from './reader.js';
import { below, element, parseXml, type XmlElement } from './xml.js';

/** The children of `<configuration>`, and the parts of our configuration that each holds. */
export const SECTIONS: ReadonlyMap<string, readonly (keyof ClusterConfig)[]> = new Map([
  ['crm_config', ['properties']],
  ['nodes', ['nodes']],
  ['resources', ['resources']],
  ['constraints', ['locations', 'colocations', 'orders']],
  ['rsc_defaults', ['resourceDefaults']],
  ['op_defaults', ['operationDefaults']],
  ['fencing-topology', ['fencingLevels']],
  ['alerts', ['alerts']],
]);

export interface Cib {
  readonly config: ClusterConfig;
  readonly state: ClusterState;
  readonly epoch: number;
  /** The wall time at which Pacemaker made its decision, if the file is one of its saved inputs. */
  readonly decidedAt: number | undefined;
  /** As it was read, which is `<cib>`, `<configuration>` or one of `SECTIONS`. */
  readonly root: XmlElement;
}

export interface ImportOptions {
  /** Wall time. */
  readonly now: number;
  /** Only warn of faults that leave a decision possible, such as a constraint on a missing resource. */
  readonly lenient?: boolean;
}

/** Reads a whole CIB, its `<configuration>`, or one section of that. */
export function importCib(text: string, file: string, { now, lenient = false }: ImportOptions): Parsed<Cib> {
  const diagnostics = new Diagnostics(file);
  const root = parseXml(text, diagnostics);
  const configuration = root && configurationOf(root, diagnostics);
  if (!root || !configuration) return diagnostics.finish<Cib>(undefined);
  const seconds = root.attributes['execution-date'] ?? '';
  const decidedAt = /^\d{1,11}$/.test(seconds) ? Number(seconds) * 1000 : undefined;
  const reader = new CibReader(configuration, diagnostics, lenient, decidedAt ?? now);
  const config = readConfiguration(reader, configuration);
  // A section on its own refers to things that are in other sections.
  for (const { id, severity, message } of diagnostics.failed || SECTIONS.has(root.name)
    ? []
    : reviewConfig(config)) {
    const at = { line: reader.lineOf(id) };
    if (severity === 'fatal') reader.error(at, message);
    else if (severity === 'warning') reader.warn(at, message);
    else reader.errorUnlessLenient(at, message);
  }
  if (diagnostics.failed) return diagnostics.finish<Cib>(undefined);
  const state = readStatus(reader, root, config);
  return diagnostics.finish({
    config,
    state,
    epoch: parseCount(root.attributes.epoch) ?? 0,
    decidedAt,
    root,
  });
}

function configurationOf(root: XmlElement, diagnostics: Diagnostics): XmlElement | undefined {
  if (root.name === 'configuration') return root;
  if (SECTIONS.has(root.name)) return element('configuration', {}, [root]);
  const found = below(root, 'configuration');
  if (root.name === 'cib' && found.length === 1) return found[0];
  const fault =
    root.name === 'cib'
      ? '<cib> needs exactly one <configuration>'
      : `this is not a CIB: it begins with <${excerpt(root.name)}>`;
  diagnostics.error(root.line, fault);
  return undefined;
}
