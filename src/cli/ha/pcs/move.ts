/** `move`, `ban` and `clear`, which work through location constraints with well-known ids. */
import { addDuration, formatDate, parsePeriod } from '../../../cluster/placement/dates.js';
import { isPromotable } from '../../../cluster/placement/definitions.js';
import { afterPlacement } from '../../../cluster/placement/forecast.js';
import { IdMaker } from '../../../cluster/placement/ids.js';
import { place } from '../../../cluster/placement/place.js';
import type { ClusterSnapshot } from '../../../model/resource-manager.js';
import { INFINITY, type ClusterConfig, type Location, type RuleTerm } from '../../../model/resources.js';
import { activeNodes, awaitOutcome, decisionsAbout, honourWait } from './outcome.js';
import { isExpired } from './rule-text.js';
import type { Command, Session } from './session.js';
import { resourcePathIn, nodeIn, resourceIn } from './tree.js';
import { isPair, Misuse, readPairs, readValue, Refusal } from './words.js';

interface Request {
  readonly id: string;
  readonly node: string | undefined;
  readonly promoted: boolean;
  readonly lifetime: ReturnType<typeof parsePeriod>;
}

function readRequest(session: Session): Request {
  const [id = '', node, extra] = session.words.filter((word) => !isPair(word));
  if (extra !== undefined) throw new Misuse('name one resource and at most one node');
  const { lifetime } = readPairs(session.words.filter(isPair), ['lifetime']);
  const period = readValue('lifetime', lifetime, 'an ISO 8601 period such as PT30M', (text) =>
    parsePeriod(text.replace(/^(?=\d|T)/, 'P')),
  );
  return { id, node, promoted: session.has('--promoted', '--master'), lifetime: period };
}

function banId(id: string, node: string): string {
  return new IdMaker([]).fresh(`cli-ban-${id}-on-${node}`);
}

function pin(
  { id: resource, promoted, lifetime }: Request,
  node: string,
  score: number,
  now: number,
): Location {
  const id = score > 0 ? `cli-prefer-${resource}` : banId(resource, node);
  const base = { id, resource, role: promoted ? 'Promoted' : 'Started' } as const;
  if (!lifetime) return { ...base, node, score };
  const terms: RuleTerm[] = [
    { kind: 'attribute', attribute: '#uname', operation: 'eq', value: node, type: 'string' },
    { kind: 'date', operation: 'lt', end: formatDate(addDuration(now, lifetime)) },
  ];
  return { ...base, rules: [{ id: `${id}-rule`, score, rule: { kind: 'rule', join: 'and', terms } }] };
}

function nodeOf({ node, rules }: Location): string | undefined {
  return node ?? rules?.[0]?.rule.terms.find((term) => term.kind === 'attribute')?.value;
}

/** The constraint that a move or a ban calls for. Without a node, both ban the one that the resource is on. */
function constraintFor(request: Request, snapshot: ClusterSnapshot, moving: boolean): Location {
  const { id, node, promoted } = request;
  const [top] = resourcePathIn(snapshot.config, id);
  if (top?.kind === 'clone' && top.id !== id)
    throw new Refusal(`${id} is in a clone; name ${top.id} instead`);
  if (promoted && !(top && isPromotable(top.meta.values)))
    throw new Refusal(`${id} is not a promotable clone`);
  if (node !== undefined)
    return pin(request, nodeIn(snapshot.config, node), moving ? INFINITY : -INFINITY, snapshot.now);
  const [current, ...others] = activeNodes(snapshot, id, promoted);
  if (current === undefined)
    throw new Refusal(`${id} is not ${promoted ? 'promoted' : 'running'} anywhere; name a node`);
  if (others.length > 0) throw new Refusal(`${id} is active on several nodes; name one`);
  return pin(request, current, -INFINITY, snapshot.now);
}

function isBan({ id }: Location): boolean {
  return id.startsWith('cli-ban-');
}

/** It takes the place of an earlier move or ban that says otherwise about the same node. */
function withPin(config: ClusterConfig, added: Location): ClusterConfig {
  const yields = (old: Location): boolean =>
    old.id === added.id ||
    (isPin(old) &&
      old.resource === added.resource &&
      nodeOf(old) === nodeOf(added) &&
      (!isBan(added) || old.role === added.role));
  return { ...config, locations: [...config.locations.filter((old) => !yields(old)), added] };
}

function isPin({ id }: Location): boolean {
  return /^cli-(ban|prefer)-/.test(id);
}

async function pinLastingly(session: Session, moving: boolean): Promise<void> {
  const request = readRequest(session);
  await session.change((config, snapshot) => {
    const added = constraintFor(request, snapshot, moving);
    if (isBan(added) && !request.lifetime) {
      session.warn(
        `${added.id} keeps ${request.id} off ${nodeOf(added)} until "resource clear", even if no other node is left`,
      );
    }
    return withPin(config, added);
  });
  await honourWait(session, [request.id], moving ? 'running' : undefined);
}

/** The state once the cluster has done all that a configuration calls for. */
function foresee(snapshot: ClusterSnapshot, config: ClusterConfig): ClusterSnapshot {
  const { state, now } = snapshot;
  return { ...snapshot, config, state: afterPlacement(state, place(config, state, now), now) };
}

/** As in pcs 0.11, the constraint goes once it has done its work. As in 0.9, it stays if it is still needed. */
async function move(session: Session): Promise<void> {
  const request = readRequest(session);
  if (session.file !== undefined || request.lifetime || session.has('--master'))
    return pinLastingly(session, true);
  const { id, promoted } = request;
  const added = constraintFor(request, await session.snapshot(), true);
  const without = (config: ClusterConfig): ClusterConfig => ({
    ...config,
    locations: config.locations.filter((one) => one.id !== added.id),
  });
  const arrived = (snapshot: ClusterSnapshot): boolean => {
    const nodes = activeNodes(snapshot, id, promoted);
    return nodes.length > 0 && nodes.includes(nodeOf(added) ?? '') !== isBan(added);
  };
  await session.change((before, snapshot) => {
    const moved = foresee(snapshot, withPin(before, added));
    if (!arrived(moved)) session.object(`${id} would not move: ${decisionsAbout(moved, id)[0]?.reason}`);
    const settled =
      session.has('--strict') && place(without(moved.config), moved.state, moved.now).actions.length === 0;
    if (session.has('--strict') && !settled)
      throw new Refusal('resources would move again once the constraint is removed');
    return moved.config;
  });
  await session.settle();
  let failure: string | undefined;
  await session.change((config, snapshot) => {
    failure = arrived(snapshot)
      ? undefined
      : `${id} did not move: ${decisionsAbout(snapshot, id)[0]?.reason}`;
    if (failure !== undefined || arrived(foresee(snapshot, without(config)))) return without(config);
    session.warn(`${added.id} stays until "resource clear ${id}", as ${id} would move back without it`);
    return config;
  });
  if (failure !== undefined) throw new Error(failure);
  await awaitOutcome(session, [id], 'running');
}

async function clear(session: Session): Promise<void> {
  const { id, node, promoted } = readRequest(session);
  await session.change((config, { now }) => {
    resourceIn(config, id);
    const name = node === undefined ? undefined : nodeIn(config, node);
    const goes = (one: Location): boolean =>
      isPin(one) &&
      one.resource === id &&
      (name === undefined || nodeOf(one) === name) &&
      (!promoted || one.role === 'Promoted') &&
      (!session.has('--expired') || isExpired(one, now));
    return { ...config, locations: config.locations.filter((one) => !goes(one)) };
  });
  await honourWait(session, [id]);
}

const PINNING = {
  usage: 'ID [NODE] [lifetime=PERIOD] [--promoted] [--wait[=N]]',
  words: [1, 3],
  flags: ['--master'],
} as const;

export const MOVE_COMMANDS: readonly Command[] = [
  {
    name: 'resource move',
    ...PINNING,
    usage: `${PINNING.usage} [--strict]`,
    summary: 'move it, and keep the constraint only if it would move back',
    run: move,
  },
  {
    name: 'resource move-with-constraint',
    ...PINNING,
    summary: 'move it, and keep the constraint',
    run: (session) => pinLastingly(session, true),
  },
  {
    name: 'resource ban',
    ...PINNING,
    summary: 'keep it off a node',
    run: (session) => pinLastingly(session, false),
  },
  {
    name: 'resource clear',
    ...PINNING,
    usage: 'ID [NODE] [--promoted] [--expired] [--wait[=N]]',
    summary: 'remove what move and ban left',
    run: clear,
  },
];
