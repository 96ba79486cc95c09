import type { Group, Operation, Primitive, Resource } from '../public/resources.js';
import { readSettings, readValues } from './read-settings.js';
import type { CibReader } from './reader.js';
import { below, type XmlElement } from './xml.js';

export function readResource(reader: CibReader, from: XmlElement): Resource[] {
  if (from.name !== 'clone' && from.name !== 'master') return readMember(reader, from);
  const base = readBase(reader, from);
  const [child, ...others] = from.children.flatMap((inner) => readMember(reader, inner));
  if (!child || others.length > 0)
    reader.error(from, `<${from.name}> needs exactly one <primitive> or <group>`);
  const meta =
    from.name === 'master'
      ? { ...base.meta, values: { ...base.meta.values, promotable: 'true' } }
      : base.meta;
  return child ? [{ kind: 'clone', ...base, meta, child }] : [];
}

function readMember(reader: CibReader, from: XmlElement): (Primitive | Group)[] {
  if (from.name === 'primitive') return [readPrimitive(reader, from)];
  if (from.name !== 'group') return [];
  const members = below(from, 'primitive').map((member) => readPrimitive(reader, member));
  return [{ kind: 'group', ...readBase(reader, from), members }];
}

function readBase(
  reader: CibReader,
  from: XmlElement,
): Pick<Resource, 'id' | 'description' | 'parameters' | 'meta'> {
  return {
    id: reader.required(from, 'id'),
    description: from.attributes.description,
    parameters: readSettings(reader, [from], 'instance_attributes'),
    meta: readSettings(reader, [from], 'meta_attributes'),
  };
}

function readPrimitive(reader: CibReader, from: XmlElement): Primitive {
  const { template, provider } = from.attributes;
  if (template !== undefined) reader.error(from, 'resource templates (template=) are not supported');
  const [standard = '', type = ''] =
    template === undefined ? ['class', 'type'].map((name) => reader.required(from, name)) : [];
  const operations = below(from, 'operations').flatMap((list) => below(reader.follow(list), 'op'));
  return {
    kind: 'primitive',
    ...readBase(reader, from),
    agent: { class: standard, provider: standard === 'ocf' ? provider : undefined, type },
    operations: operations.map((operation) => readOperation(reader, reader.follow(operation))),
  };
}

function readOperation(reader: CibReader, from: XmlElement): Operation {
  const { id, name, interval = '0s', ...options } = from.attributes;
  const parameters = readValues(reader, from, 'instance_attributes');
  return {
    id: reader.required(from, 'id'),
    name: reader.required(from, 'name'),
    interval,
    options: { ...readValues(reader, from, 'meta_attributes'), ...options },
    ...(Object.keys(parameters).length > 0 && { parameters }),
  };
}
