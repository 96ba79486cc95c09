/** `create` and `update`, of resources and of fence devices. */
import { NO_SETTINGS, type Attributes, type Primitive } from '../../../model/resources.js';
import { AgentCatalogue, checkParameters } from './agents.js';
import { addToGroup, CLONE_KINDS, cloneResource } from './layout.js';
import { initialOperations, readWishes, updatedOperations } from './operations.js';
import { honourWait } from './outcome.js';
import type { Command, Session } from './session.js';
import { newId, primitiveIn, replaceResource, resourceIn, withMeta } from './tree.js';
import { merged, Misuse, readPairs, Refusal, splitClauses } from './words.js';

/** pcs 0.9 has `--clone` and `--master` where later versions have keywords. */
function optionWords({ words, flags }: Session): string[] {
  const keyword = ['clone', 'master'].find((kind) => flags.has(`--${kind}`));
  const wordsAfter = flags.get(`--${keyword}`)?.wordsAfter ?? 0;
  const options = words.slice(2);
  return keyword
    ? options.toSpliced(
        wordsAfter > options.length ? options.length : options.length - wordsAfter,
        0,
        keyword,
      )
    : options;
}

async function create(session: Session, device: boolean): Promise<void> {
  const id = session.word(0);
  const clauses = splitClauses(optionWords(session), ['op', 'meta', 'bundle', ...CLONE_KINDS]);
  if (clauses.has('bundle')) throw new Refusal('bundles are not supported');
  const [cloning, ...others] = CLONE_KINDS.filter((kind) => clauses.has(kind));
  const group = session.value('--group');
  if (others.length > 0 || (cloning && group !== undefined))
    throw new Misuse('give only one of clone, promotable and --group');
  if (group === undefined && session.has('--before', '--after'))
    throw new Misuse('--before and --after need --group');
  const values = merged({}, readPairs(clauses.lead));
  const wishes = clauses.each('op').flatMap(readWishes);
  const disabling: Attributes = session.has('--disabled') ? { 'target-role': 'Stopped' } : {};
  const meta = merged({}, { ...readPairs(clauses.all('meta')), ...(!cloning && disabling) });

  const catalogue = new AgentCatalogue(session);
  const agent = catalogue.resolve(session.word(1), device);
  const metadata = await catalogue.require(agent);
  checkParameters(session, agent, metadata, values, values);
  const onlyMonitors = agent.class === 'stonith' || session.has('--no-default-ops');
  await session.change((config) => {
    const operations = initialOperations(config, newId(config, id), { wishes, metadata, onlyMonitors });
    const primitive: Primitive = {
      kind: 'primitive',
      id,
      agent,
      parameters: { values },
      meta: { ...NO_SETTINGS, values: meta },
      operations,
    };
    const added = { ...config, resources: [...config.resources, primitive] };
    if (group !== undefined) return addToGroup(session, added, group, [id]);
    if (!cloning) return added;
    const cloned = cloneResource(added, id, cloning, clauses.all(cloning));
    return withMeta(cloned, cloned.resources.at(-1)?.id ?? id, disabling);
  });
  const stopped = session.has('--disabled') || meta['target-role']?.toLowerCase() === 'stopped';
  await honourWait(session, [id], stopped ? 'stopped' : 'running');
}

async function update(session: Session): Promise<void> {
  const id = session.word(0);
  const clauses = splitClauses(session.words.slice(1), ['op', 'meta']);
  const [changes, meta] = [readPairs(clauses.lead), readPairs(clauses.all('meta'))];
  const wishes = clauses.each('op').flatMap(readWishes);
  const known = resourceIn(await session.config(), id);
  // A clone has no parameters of its own, so pcs reads them as its options.
  if (
    known.kind !== 'primitive' &&
    wishes.length === 0 &&
    (known.kind === 'clone' || clauses.lead.length === 0)
  ) {
    await session.change((config) => withMeta(config, id, { ...changes, ...meta }));
    return honourWait(session, [id]);
  }
  const checking = known.kind === 'primitive' && clauses.lead.length > 0;
  const metadata = checking ? await new AgentCatalogue(session).require(known.agent) : undefined;
  await session.change((config) => {
    const primitive = primitiveIn(config, id);
    const values = merged(primitive.parameters.values, changes);
    if (checking) checkParameters(session, primitive.agent, metadata, values, changes);
    const operations = updatedOperations(config, primitive, wishes);
    return withMeta(
      replaceResource(config, id, {
        ...primitive,
        parameters: { ...primitive.parameters, values },
        operations,
      }),
      id,
      meta,
    );
  });
  await honourWait(session, [id]);
}

const DEFINITION = '[NAME=VALUE]... [op OPERATION [NAME=VALUE]...]... [meta NAME=VALUE...]';
const GROUPING = '--group GROUP [--before ID | --after ID]';

export const CREATE_COMMANDS: readonly Command[] = [
  {
    name: 'resource create',
    usage: `ID [CLASS:[PROVIDER:]]TYPE ${DEFINITION} [clone|promotable|master [CLONE_ID] [NAME=VALUE]... | ${GROUPING}] [--disabled] [--no-default-ops] [--wait[=N]]`,
    summary: 'create a resource, with the operations that its agent suggests',
    words: [2],
    flags: ['--clone', '--master'],
    run: (session) => create(session, false),
  },
  {
    name: 'stonith create',
    usage: `ID AGENT ${DEFINITION} [${GROUPING}] [--disabled] [--wait[=N]]`,
    summary: 'create a fence device',
    words: [2],
    run: (session) => create(session, true),
  },
  {
    name: 'resource|stonith update',
    usage: `ID ${DEFINITION} [--wait[=N]]`,
    summary: 'change a definition; NAME= removes a value',
    words: [2],
    run: update,
  },
];
