/** `create` and `update`, of resources and of fence devices. */
import { AgentCatalogue, checkParameters } from '../../../cluster/configuration/agent-catalogue.js';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { CLONE_KINDS } from '../../../cluster/configuration/groups-and-clones.js';
import { newId, primitiveIn, resourceIn } from '../../../cluster/configuration/lookup.js';
import { initialOperations, updatedOperations } from '../../../cluster/configuration/operations.js';
import { replaceResource, withChanges, withMeta } from '../../../cluster/configuration/resources.js';
import { NO_ATTRIBUTES, type Attributes, type Primitive } from '../../../cluster/public/resources.js';
import { readPairs, splitClauses, WrongUsage } from './arguments.js';
import { addToGroup, cloneResource } from './groups-and-clones.js';
import { readOperationSpecs } from './operations.js';
import type { PcsCommand, PcsSession } from './session.js';
import { waitIfAsked } from './wait.js';

/** pcs 0.9 has `--clone` and `--master` where later versions have keywords. */
function optionWords({ words, flags }: PcsSession): string[] {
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

async function create(session: PcsSession, device: boolean): Promise<void> {
  const id = session.word(0);
  const clauses = splitClauses(optionWords(session), ['op', 'meta', 'bundle', ...CLONE_KINDS]);
  if (clauses.has('bundle')) throw new CommandRefused('bundles are not supported');
  const [cloning, ...others] = CLONE_KINDS.filter((kind) => clauses.has(kind));
  const group = session.value('--group');
  if (others.length > 0 || (cloning && group !== undefined))
    throw new WrongUsage('give only one of clone, promotable and --group');
  if (group === undefined && session.has('--before', '--after'))
    throw new WrongUsage('--before and --after need --group');
  const values = withChanges({}, readPairs(clauses.lead));
  const specs = clauses.each('op').flatMap(readOperationSpecs);
  const disabling: Attributes = session.has('--disabled') ? { 'target-role': 'Stopped' } : {};
  const meta = withChanges({}, { ...readPairs(clauses.all('meta')), ...(!cloning && disabling) });

  const catalogue = new AgentCatalogue(session, session.configDir);
  const agent = catalogue.resolve(session.word(1), device);
  const metadata = await catalogue.require(agent);
  checkParameters(session, agent, metadata, values, values);
  const onlyMonitors = agent.class === 'stonith' || session.has('--no-default-ops');
  await session.change((config) => {
    const operations = initialOperations(config, newId(config, id), { specs, metadata, onlyMonitors });
    const primitive: Primitive = {
      kind: 'primitive',
      id,
      agent,
      parameters: { values },
      meta: { ...NO_ATTRIBUTES, values: meta },
      operations,
    };
    const added = { ...config, resources: [...config.resources, primitive] };
    if (group !== undefined) return addToGroup(session, added, group, [id]);
    if (!cloning) return added;
    const cloned = cloneResource(added, id, cloning, clauses.all(cloning));
    return withMeta(cloned, cloned.resources.at(-1)?.id ?? id, disabling);
  });
  const stopped = session.has('--disabled') || meta['target-role']?.toLowerCase() === 'stopped';
  await waitIfAsked(session, [id], stopped ? 'stopped' : 'running');
}

async function update(session: PcsSession): Promise<void> {
  const id = session.word(0);
  const clauses = splitClauses(session.words.slice(1), ['op', 'meta']);
  const [changes, meta] = [readPairs(clauses.lead), readPairs(clauses.all('meta'))];
  const specs = clauses.each('op').flatMap(readOperationSpecs);
  const known = resourceIn(await session.config(), id);
  // A clone has no parameters of its own, so pcs reads them as its options.
  if (
    known.kind !== 'primitive' &&
    specs.length === 0 &&
    (known.kind === 'clone' || clauses.lead.length === 0)
  ) {
    await session.change((config) => withMeta(config, id, { ...changes, ...meta }));
    return waitIfAsked(session, [id]);
  }
  const checking = known.kind === 'primitive' && clauses.lead.length > 0;
  const metadata = checking
    ? await new AgentCatalogue(session, session.configDir).require(known.agent)
    : undefined;
  await session.change((config) => {
    const primitive = primitiveIn(config, id);
    const values = withChanges(primitive.parameters.values, changes);
    if (checking) checkParameters(session, primitive.agent, metadata, values, changes);
    const operations = updatedOperations(config, primitive, specs);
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
  await waitIfAsked(session, [id]);
}

const DEFINITION = '[NAME=VALUE]... [op OPERATION [NAME=VALUE]...]... [meta NAME=VALUE...]';
const GROUPING = '--group GROUP [--before ID | --after ID]';

export const CREATE_COMMANDS: readonly PcsCommand[] = [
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
