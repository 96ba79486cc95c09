/** `constraint config` and `constraint ref`. */
import { constraintLines, type ConstraintType } from '../../../cluster/configuration/constraint-text.js';
import { constraintsOf, endsOf } from '../../../cluster/configuration/constraints.js';
import { resourceIn } from '../../../cluster/configuration/lookup.js';
import type { LocationConstraint } from '../../../cluster/public/resources.js';
import { indented } from '../../../util/text-layout.js';
import { WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';

async function list(session: PcsSession, only?: ConstraintType): Promise<void> {
  const { config, now } = await session.snapshot();
  const [by = 'resources', ...names] = session.words;
  if (by !== 'resources' && by !== 'nodes') throw new WrongUsage('list by "resources" or by "nodes"');
  const keyOf = ({ node, resource, pattern }: LocationConstraint): string =>
    (by === 'nodes' ? node : (resource ?? `regexp%${pattern}`)) ?? '';
  const locations = config.locations
    .filter(
      (one) => names.length === 0 || names.some((name) => name.replace(/^(resource)?%/, '') === keyOf(one)),
    )
    .sort((a, b) => keyOf(a).localeCompare(keyOf(b)));
  session.print(
    constraintLines(
      { ...config, locations },
      { now, ids: session.has('--full'), expired: session.has('--all') },
      only,
    ),
  );
}

async function listReferences(session: PcsSession): Promise<void> {
  const config = await session.config();
  for (const id of session.words) {
    resourceIn(config, id);
    const found = constraintsOf(config).filter(
      (one) => endsOf(one).includes(id) || one.sets?.some((set) => set.resources.includes(id)),
    );
    session.print([
      `Resource: ${id}`,
      ...indented(found.length > 0 ? found.map((one) => one.id) : ['No Matches.']),
    ]);
  }
}

export const CONSTRAINT_LISTS: readonly PcsCommand[] = [
  {
    name: 'constraint config|show|list|',
    usage: '[--full] [--all]',
    summary: 'list the constraints; --full adds ids, --all the expired',
    run: (session) => list(session),
  },
  {
    name: 'constraint location config|show|list|',
    usage: '[resources [ID]... | nodes [NODE]...] [--full] [--all]',
    summary: 'list the location constraints',
    words: [0],
    run: (session) => list(session, 'location'),
  },
  {
    name: 'constraint colocation config|show|list|',
    usage: '[--full]',
    summary: 'list the colocations',
    run: (session) => list(session, 'colocation'),
  },
  {
    name: 'constraint order config|show|list|',
    usage: '[--full]',
    summary: 'list the orders',
    run: (session) => list(session, 'order'),
  },
  {
    name: 'constraint ref',
    usage: 'ID...',
    summary: 'list the constraints that name a resource',
    words: [1],
    run: listReferences,
  },
];
