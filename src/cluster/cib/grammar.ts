/** Which elements and attributes a configuration may hold. Anything else is reported, never ignored. */
import { didYouMean } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';
import type { CibReader } from './reader.js';
import type { XmlElement } from './xml.js';

const SETS = 'meta_attributes instance_attributes';
const NVSET = ['score', 'rule nvpair'] as const;

/** The attributes besides `id`, `id-ref` and `description`, or `*` for any, and then the children. */
const GRAMMAR: ReadonlyMap<string, readonly [string, string?]> = new Map(
  Object.entries({
    configuration: [
      '',
      'crm_config nodes resources constraints rsc_defaults op_defaults fencing-topology alerts',
    ],
    crm_config: ['', 'cluster_property_set'],
    cluster_property_set: NVSET,
    meta_attributes: NVSET,
    instance_attributes: NVSET,
    nvpair: ['name value'],
    rsc_defaults: ['', 'meta_attributes'],
    op_defaults: ['', 'meta_attributes'],
    nodes: ['', 'node'],
    node: ['uname type', 'instance_attributes'],
    resources: ['', 'primitive group clone master'],
    primitive: ['class provider type template', `${SETS} operations`],
    group: ['', `${SETS} primitive`],
    clone: ['', `${SETS} primitive group`],
    master: ['', `${SETS} primitive group`],
    operations: ['', 'op'],
    op: ['*', SETS],
    constraints: ['', 'rsc_location rsc_colocation rsc_order'],
    rsc_location: ['rsc rsc-pattern node score role resource-discovery', 'rule resource_set'],
    rsc_colocation: ['rsc with-rsc rsc-role with-rsc-role score node-attribute influence', 'resource_set'],
    rsc_order: ['first then first-action then-action kind score symmetrical require-all', 'resource_set'],
    resource_set: ['sequential require-all ordering action role score kind', 'resource_ref'],
    resource_ref: [''],
    rule: [
      'score score-attribute boolean-op role',
      'rule expression date_expression rsc_expression op_expression',
    ],
    expression: ['attribute operation value type value-source'],
    date_expression: ['operation start end', 'duration date_spec'],
    duration: ['*'],
    date_spec: ['*'],
    rsc_expression: ['class provider type'],
    op_expression: ['name interval'],
    'fencing-topology': ['', 'fencing-level'],
    'fencing-level': ['index devices target target-pattern target-attribute target-value'],
    alerts: ['', 'alert'],
    alert: ['path', `${SETS} select recipient`],
    recipient: ['value', SETS],
    select: ['', 'select_nodes select_fencing select_resources select_attributes'],
    select_attributes: ['', 'attribute'],
    attribute: ['name'],
  } as const),
);

const OUT_OF_SCOPE: ReadonlyMap<string, string> = new Map([
  ['bundle', 'bundles'],
  ['template', 'resource templates'],
  ['rsc_ticket', 'tickets'],
  ['utilization', 'utilization attributes'],
  ['acls', 'ACLs'],
  ['tags', 'tags'],
]);
/** Tools leave these behind empty, and then they mean nothing. */
const HARMLESS_IF_EMPTY = ['utilization', 'acls', 'tags'];

export function checkGrammar(reader: CibReader, parent: XmlElement): void {
  const [attributeList = '', childList = ''] = GRAMMAR.get(parent.name) ?? [];
  const attributes = ['id', 'id-ref', 'description', ...attributeList.split(' ')];
  const children = childList.split(' ');
  for (const name of attributeList === '*' ? [] : Object.keys(parent.attributes)) {
    if (attributes.includes(name)) continue;
    reader.errorUnlessLenient(
      parent,
      `<${parent.name}> has no attribute "${excerpt(name)}"${didYouMean(name, attributes)}`,
    );
  }
  for (const child of parent.children) {
    const feature = OUT_OF_SCOPE.get(child.name);
    if (children.includes(child.name)) checkGrammar(reader, child);
    else if (HARMLESS_IF_EMPTY.includes(child.name) && child.children.length === 0) continue;
    else if (feature) reader.error(child, `${feature} (<${child.name}>) are not supported`);
    else if (child.name === 'lifetime')
      reader.errorUnlessLenient(child, '<lifetime> is not supported; use a date rule');
    else
      reader.error(
        child,
        `<${excerpt(child.name)}> does not belong in <${parent.name}>${didYouMean(child.name, children)}`,
      );
  }
}
