/** Enabling, disabling, managing and deleting resources, and their meta attributes. */
import { findResourcePath, withoutInstance } from '../../../cluster/placement/definitions.js';
import { place } from '../../../cluster/placement/place.js';
import type { ClusterSnapshot } from '../../../model/resource-manager.js';
import { allResources, primitivesOf, type ClusterConfig } from '../../../model/resources.js';
import { describePlacement } from '../placement-text.js';
import { activeNodes, awaitOutcome, honourWait } from './outcome.js';
import type { Command, Session } from './session.js';
import {
  constraintsOf,
  dropReferences,
  resourcePathIn,
  replaceResource,
  resourceIn,
  withMeta,
} from './tree.js';
import { merged, readPairs, Refusal } from './words.js';

function disabled(config: ClusterConfig, ids: readonly string[]): ClusterConfig {
  return ids.reduce((last, id) => {
    // A member's own target-role would win over that of its group.
    const members = allResources([resourceIn(last, id)]).filter(
      ({ meta }) => !/^stopped$/i.test(meta.values['target-role'] ?? 'stopped'),
    );
    const cleared = members.reduce(
      (inner, member) => withMeta(inner, member.id, { 'target-role': '' }),
      last,
    );
    return withMeta(cleared, id, { 'target-role': 'Stopped' });
  }, config);
}

async function enable(session: Session): Promise<void> {
  await session.change((config) => {
    const ids = session.words.flatMap((id) => {
      const [top] = resourcePathIn(config, id);
      const pair = top?.kind === 'clone' ? [top.id, top.child.id] : [];
      return pair.includes(id) ? pair : id;
    });
    const enabled = ids.reduce((last, id) => withMeta(last, id, { 'target-role': '' }), config);
    const byDefault = /^stopped$/i.test(config.resourceDefaults.values['target-role'] ?? '');
    return byDefault
      ? ids.reduce((last, id) => withMeta(last, id, { 'target-role': 'Started' }), enabled)
      : enabled;
  });
  await honourWait(session, session.words, 'running');
}

/** What would be stopped, demoted or moved besides the resources themselves. */
function bystanders(session: Session, { state, now }: ClusterSnapshot, config: ClusterConfig): string[] {
  const own = primitivesOf(session.words.map((id) => resourceIn(config, id))).map(({ id }) => id);
  const { actions } = place(config, state, now);
  const touched = (...kinds: string[]): string[] =>
    actions.flatMap((action) =>
      'call' in action && kinds.includes(action.kind) ? withoutInstance(action.resource) : [],
    );
  const returning = session.has('--no-strict') ? touched('start', 'promote') : [];
  return [...new Set(touched('stop', 'demote'))].filter((id) => !own.includes(id) && !returning.includes(id));
}

async function disable(session: Session, safely: boolean): Promise<void> {
  if (session.has('--simulate')) {
    const snapshot = await session.snapshot();
    const config = disabled(snapshot.config, session.words);
    const { state, now } = snapshot;
    return session.print(
      session.has('--brief')
        ? bystanders(session, snapshot, config)
        : describePlacement(config, state, place(config, state, now)),
    );
  }
  await session.change((before, snapshot) => {
    const config = disabled(before, session.words);
    const others = safely ? bystanders(session, snapshot, config) : [];
    if (others.length > 0) session.object(`this would also affect ${others.join(', ')}`);
    return config;
  });
  await honourWait(session, session.words, 'stopped');
}

function setManaged(session: Session, managed: boolean): Promise<void> {
  return session.change((before) => {
    let config = before;
    const named = session.words.map((id) => resourceIn(before, id));
    for (const primitive of session.has('--monitor') ? primitivesOf(named) : []) {
      const operations = primitive.operations.map((one) =>
        one.name === 'monitor'
          ? { ...one, options: merged(one.options, { enabled: managed ? '' : 'false' }) }
          : one,
      );
      config = replaceResource(config, primitive.id, { ...primitive, operations });
    }
    const affected = managed
      ? [...session.words.flatMap((id) => resourcePathIn(before, id)), ...allResources(named)]
      : primitivesOf(named);
    return affected.reduce(
      (last, { id }) => withMeta(last, id, { 'is-managed': managed ? '' : 'false' }),
      config,
    );
  });
}

/** Stopping comes first, while the constraints still say in which order and the agent still has its parameters. */
async function remove(session: Session): Promise<void> {
  const snapshot = await session.snapshot();
  const running = session.words.filter((id) => activeNodes(snapshot, id).length > 0);
  if (running.length > 0 && session.file === undefined && !session.force) {
    await session.change((config) => disabled(config, running));
    const after = await session.settle();
    const stuck = running.find((id) => activeNodes(after, id).length > 0);
    if (stuck !== undefined)
      throw new Refusal(
        `${stuck} was disabled but did not stop; "status" says why (--force deletes it anyway)`,
      );
  }
  let report: string[] = [];
  await session.change((before) => {
    const without = session.words.reduce(
      (last, id) => (findResourcePath(last.resources, id) ? replaceResource(last, id, undefined) : last),
      before,
    );
    const config = dropReferences(before, without);
    const kept = new Set(constraintsOf(config).map(({ id }) => id));
    report = constraintsOf(before).flatMap(({ id }) => (kept.has(id) ? [] : `Removing Constraint - ${id}`));
    return config;
  });
  session.print([...report, ...session.words.map((id) => `Deleting Resource - ${id}`)]);
}

async function restart(session: Session): Promise<void> {
  const [resource = '', node] = session.words;
  const manager = await session.live();
  const nodes = activeNodes(await manager.snapshot(), resource);
  if (!nodes.some((name) => name === (node ?? name)))
    throw new Refusal(`${resource} is not running${node ? ` on ${node}` : ''}`);
  await manager.restart({ resource, node });
  await awaitOutcome(session, [resource], 'running');
}

const DISABLING = '[--no-strict] [--simulate] [--brief] [--wait[=N]]';

export const MODE_COMMANDS: readonly Command[] = [
  {
    name: 'resource|stonith delete|remove',
    usage: 'ID...',
    summary: 'stop and delete, with the constraints that refer to it',
    words: [1],
    run: remove,
  },
  {
    name: 'resource|stonith enable',
    usage: 'ID... [--wait[=N]]',
    summary: 'let it run',
    words: [1],
    run: enable,
  },
  {
    name: 'resource|stonith disable',
    usage: `ID... [--safe] ${DISABLING}`,
    summary: 'stop it and keep it stopped',
    words: [1],
    run: (session) => disable(session, session.has('--safe', '--no-strict')),
  },
  {
    name: 'resource safe-disable',
    usage: `ID... ${DISABLING}`,
    summary: 'disable, unless that affects others',
    words: [1],
    run: (session) => disable(session, true),
  },
  {
    name: 'resource restart',
    usage: 'ID [NODE] [--wait=N]',
    summary: 'stop and start it, and what depends on it',
    words: [1, 2],
    run: restart,
  },
  {
    name: 'resource manage',
    usage: 'ID... [--monitor]',
    summary: 'start and stop it again as needed',
    words: [1],
    run: (session) => setManaged(session, true),
  },
  {
    name: 'resource unmanage',
    usage: 'ID... [--monitor]',
    summary: 'neither start nor stop it',
    words: [1],
    run: (session) => setManaged(session, false),
  },
  {
    name: 'resource|stonith meta',
    usage: 'ID NAME=[VALUE]... [--wait[=N]]',
    summary: 'set or remove meta attributes',
    words: [2],
    async run(session) {
      await session.change((config) => withMeta(config, session.word(0), readPairs(session.words.slice(1))));
      await honourWait(session, [session.word(0)]);
    },
  },
];
